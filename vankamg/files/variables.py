"""Choosing one of a file's named arrays, and gathering the notes that hold for it.

This serves .npz, .mat, HDF5, NetCDF and zarr alike. Each reader lists its arrays by their paths,
and names their axes if the format has dimensions.
"""

import math
import posixpath
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePosixPath

from .attributes import Notes, inherited, may_tell
from .coordinates import Variables, axes_of, values_of
from .stored import Box, Source, Stored, UnreadableError, format_shape

_OF_THE_GRID = re.compile(r"(?i)d?[xyz]|[xyz]_edges|lat(itude)?|lon(gitude)?")
_MOST_CHUNKS, _SMALL_CHUNK = 100_000, 512
_CHUNK_BYTES = 4000  # that HDF5 and zarr spend on each chunk of a part, roughly


def open_variable(
    source: Source, variables: Variables, groups: Mapping[str, Notes], otherwise: str = ""
) -> Stored:
    """Return the array that the source names. `groups` has the notes of each group by its path."""
    grid = _parts_of_the_grid(variables)
    names = [name for name, each in variables.items() if each.dtype.kind in "biufc"]
    names = names or list(variables)  # so that the error says what they hold
    if source.name is None:  # files often keep a few scalars and coordinates beside one array
        names = [name for name in names if math.prod(variables[name].shape) > 1] or names
        names = [name for name in names if name not in grid] or names
    asked = replace(source, name=source.name and source.name.strip("/"))
    stored = variables[name := asked.choose(names, "array", otherwise)]

    dimensions = [axis.name for axis in stored.axes]
    above = [str(place).strip(".") for place in reversed(PurePosixPath(name).parents)]
    paths = [path for path in variables if posixpath.basename(path) in dimensions]
    paths += [path for place in above for path in variables if posixpath.dirname(path) == place]
    beside = {
        key: variables[path]
        for path in paths
        if name not in (path, *grid) and source.heeds(key := posixpath.basename(path))
    }
    notes = {key: value for place in above for key, value in groups.get(place, {}).items()}
    for key in filter(may_tell, beside):
        if math.prod(beside[key].shape) <= max((3, *stored.shape)):
            values = values_of(beside[key], source)
            notes[key] = values.item() if values.size == 1 else values
        elif not any(dimensions):  # in NetCDF, a `slope` on the grid is one more field
            notes[key] = "an array"
    stored = replace(stored, name=name, notes=inherited(notes, source) | dict(stored.notes))
    declared = f"{notes.get('coordinates', '')} {stored.notes.get('coordinates', '')}".split()
    return replace(stored, axes=axes_of(stored, beside, declared, source))


def with_text(notes: Notes) -> dict[str, object]:
    """Return a file's notes with strings in place of bytes."""
    return {
        name: value.decode(errors="replace") if isinstance(value, bytes) else value
        for name, value in notes.items()
    }


def require_few_chunks(box: Box, chunks: tuple[int, ...] | None, source: Source) -> None:
    """Raise if a part lies in so many tiny chunks that HDF5 or zarr would take very long."""
    pairs = zip(box, chunks or (), strict=False)
    count = math.prod((part.stop - 1) // size - part.start // size + 1 for part, size in pairs)
    if chunks and count > _MOST_CHUNKS and math.prod(chunks) < _SMALL_CHUNK:
        raise UnreadableError(
            f"its values lie in {count:,} chunks of {format_shape(chunks)}, and at most "
            f"{_MOST_CHUNKS:,} so small are read. Save it in larger chunks, or use --crop."
        )
    source.require_memory(_CHUNK_BYTES * count, "Save it in larger chunks, or use --crop.")


def _parts_of_the_grid(variables: Variables) -> set[str]:
    """Return the paths of the arrays that only place or size the others."""
    named, sizes = set(), {1}
    for path, each in variables.items():
        said = [str(each.notes.get(key, "")) for key in ("bounds", "climatology", "coordinates")]
        named |= {*" ".join(said).split(), *(axis.name for axis in each.axes)}
        if not _OF_THE_GRID.fullmatch(posixpath.basename(path)):
            sizes |= set(each.shape)
    return {
        path
        for path, each in variables.items()
        if (name := posixpath.basename(path)) in named
        or (_OF_THE_GRID.fullmatch(name) and math.prod(each.shape) - ("_" in name) in sizes)
        or (may_tell(name) and math.prod(each.shape) <= 3)
    }
