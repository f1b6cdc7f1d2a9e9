"""A path is only ever a local file or folder, also where a header names it."""

import re
from pathlib import Path

from .stored import UnreadableError
from .text import opening

# Path() has made one slash of two. A scheme of one letter is a drive.
_URL = re.compile(r"(?i)([a-z][a-z0-9+-]+::)*[a-z][a-z0-9+-]+:[/\\]")
_DATA_FILE = re.compile(rb"(?im)^[ \t]*(?:ElementDataFile\s*[=:]|data ?file:=?)[ \t]*(.*?)\s*$")
_HEADERS = (".nrrd", ".nhdr", ".mha", ".mhd")


def refuse_url(path: Path) -> None:
    if _URL.match(str(path)) and not path.exists():
        raise UnreadableError("only local files and folders are read. Download it first.")


def data_file(header: Path) -> Path:
    """The file with the values of a NRRD or MetaImage header, which may be the header's own."""
    found = _DATA_FILE.search(opening(header)) if header.suffix.lower() in _HEADERS else None
    name = found[1].decode(errors="surrogateescape") if found else "LOCAL"
    if name.upper() == "LOCAL":
        return header
    if re.match(r"LIST\b|.*%\d*d", name):
        raise UnreadableError("its values are in a list of files. Save them as one file.")
    if _URL.match(name) or name.startswith(("//", "\\\\")):
        raise UnreadableError(
            f"its values are at {name}, but only local files are read. "
            "Put that file beside the header, and name it there."
        )
    if not (path := header.parent / name).is_file():
        raise UnreadableError(f"its values are in {path}, which is missing. Put it there.")
    return path
