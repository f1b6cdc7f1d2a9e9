"""Output that is written whole or not at all, and never over an input."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path


def check_destination(path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Raise ValueError now if `path` could not be written later, or is one of `inputs`."""
    target = _followed(path)
    if target.is_dir():
        raise ValueError(f"Cannot write {path}: it is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise ValueError(
            f"Cannot write {path}: there is no folder {target.parent}. "
            "Create it, or write somewhere else."
        )
    if target.exists():
        for source in inputs:
            if os.path.exists(source) and target.samefile(source):
                raise ValueError(
                    f"Will not write {path}: it is the input {source}. Choose another name."
                )
        if not (target.is_file() and os.access(target, os.W_OK)):
            raise ValueError(
                f"Cannot write {path}: it is read-only or not a plain file. Choose another name."
            )
    # Only trying tells the truth about read-only mounts, quotas and access lists.
    try:
        _create_beside(target, Path(path).suffix).unlink()
    except OSError as error:
        raise ValueError(
            f"Cannot write {path} in {target.parent}: {error.strerror}. Write somewhere else."
        ) from error


@contextlib.contextmanager
def written_whole(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if the block succeeds."""
    target = _followed(path)
    temporary = _create_beside(target, Path(path).suffix)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:  # a full disk, say, which would name no file or the temporary one
        raise OSError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        temporary.unlink(missing_ok=True)


def _followed(path: str | Path) -> Path:
    """Return the file that a link points to, so that writing replaces it and not the link."""
    return Path(os.path.realpath(path))


def _create_beside(target: Path, suffix: str) -> Path:
    # The same folder, so that renaming is atomic. Not mkstemp, whose files only the owner reads.
    temporary = target.with_name(f".vankamg-{secrets.token_hex(6)}{suffix}")
    temporary.touch(exist_ok=False)
    return temporary
