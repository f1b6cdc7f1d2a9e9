"""The image of `conductivity`: its grid and its coefficients, as the flags say."""

import argparse
import contextlib
import functools
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from ..files.attributes import axis_of_widths
from ..files.axes import Spacing
from ..files.reading import read_list
from ..files.stored import Box, Source
from . import options, phases
from .inputs import Inputs, naming_files
from .phases import Key
from .ranks import Ranks


def add_options(command: options.Group) -> None:
    add = command.section("anisotropy, layers and interfaces").add
    for name in "xyz":
        text = f"a number or file: the conductivity along {name}, in place of IMAGE's values"
        add(f"--k{name} K", text, type=options.number_or_file)
    text = "the thickness of each layer along an axis, as z=2,2,5 or z=FILE"
    add("--layers AXIS=LIST...", text, type=_axis_and_layers)
    text = (
        "between two labels or ranges of --conductivity: metres over conductivity if the voxel "
        "size has a unit, and otherwise the spacing's unit over conductivity"
    )
    convert = phases.labels_and_value(2, "two labels and a resistance", "0,90..255=1e-7")
    add("--interface-resistance A,B=R...", text, type=convert)


class Specimen:
    """An image whose `grid` is known at once, and whose values are known once it is `read`."""

    def __init__(self, args: argparse.Namespace, ranks: Ranks) -> None:
        self._args, self.ranks = args, ranks
        self._along = {x: k for x in "xyz" if (k := getattr(args, f"k{x}")) is not None}
        is_labelled = args.phase or args.conductivity or args.threshold is not None
        if self._along and is_labelled:
            raise ValueError(
                "--kx, --ky and --kz go with an image of conductivities. Leave out --phase, "
                "--threshold and --conductivity."
            )
        args.as_coefficient |= bool(self._along)
        others = self._along.values()
        conductors = () if is_labelled else (args.image, *others)
        # A face between two blocks belongs to neither.
        inputs = Inputs(args, ranks, args.image, others, conductors, on_faces=not args.upscale)
        self.inputs, self.shape = inputs, inputs.shape
        self.size, self.grid = inputs.voxels()
        self.layers = {number: axis.widths for number, axis in enumerate(self.grid) if axis.stretch}
        with ranks.together():
            for name, given in args.layers or ():
                self._take_layers(name, given)

    def read(self) -> None:
        args, inputs = self._args, self.inputs
        inputs.require_room_to_solve(is_medium=True)
        along = {inputs.axis(letter, f"--k{letter}"): k for letter, k in self._along.items()}
        entries = [along.get(axis, args.image) for axis in range(len(self.shape))]
        inputs.require_own_axes(entries, along.values())
        self.values = inputs.field(args.image)
        self._k: Any
        self._k, self.words, self._table = phases.read(args, self.values, inputs)
        if along or inputs.multipliers.names:
            parts = [inputs.field(along[a]) if a in along else self._k for a in range(len(entries))]
            self.words += "".join(f"; along {letter}, {k}" for letter, k in self._along.items())
            self.words += "".join(f"; times {name}" for name in inputs.multipliers.names)
            if inputs.missing is not None:
                parts = [np.where(inputs.missing, 0, part) for part in parts]
                self.words += phases.NO_DATA * (phases.NO_DATA not in self.words)
            self._k = tuple(np.broadcast_to(np.asarray(k, float), self.values.shape) for k in parts)

    @functools.cached_property
    def conducts(self) -> np.ndarray:
        """Return the mask of this rank's cells that conduct along some axis."""
        parts = (
            self._k if isinstance(self._k, tuple) else [phases.coefficients(self._k, self._table)]
        )
        return np.any([part > 0 for part in parts], axis=0)

    def arguments(self, box: Box = (), periodic: Collection[int] = ()) -> dict[str, Any]:
        """Return the library's arguments for all of this rank's slab, or for a box of it."""
        box, steps = box or (slice(None),) * len(self.shape), self.size.steps
        spacing = [self.layers[a][box[a]] if a in self.layers else h for a, h in enumerate(steps)]
        if isinstance(self._k, tuple):
            parts = [part[box] for part in self._k]
            k = self.inputs.multipliers.apply(parts, spacing, periodic, self.ranks, box)
        else:
            k = self._k[box]
        tables = {"conductivity": self._table, "interface_resistance": self._resistances()}
        return {"k": k, "spacing": tuple(spacing), **tables}

    def naming_files(self) -> contextlib.AbstractContextManager[None]:
        return naming_files({"k": (self._args.image, *self._along.values())})

    def _take_layers(self, name: str, given: np.ndarray | Source) -> None:
        old = self.grid[axis := self.inputs.axis(name, "--layers")]
        if isinstance(given, Source):
            given = read_list(given, options.hints(self._args))
        self.layers[axis] = widths = np.ravel(given).astype(float)
        new = axis_of_widths(widths, old.size, self.inputs.source)
        if new is None or len(widths) != old.size:
            raise ValueError(
                f"--layers gives {len(widths)} numbers for {name}, from {widths.min():g} to "
                f"{widths.max():g}. Give one above zero for each of its {old.size} layers."
            )
        new = new.cut(range(old.size)).times(np.sign(old.step)).from_edge(old.edges[0])
        self.grid[axis] = replace(new, unit=old.unit, letter=old.letter, on_cells=True)

    def _resistances(self) -> dict[tuple[Key, ...], float] | None:
        """Return the resistances of the interfaces, in the unit of the spacing."""
        if not (given := self._args.interface_resistance):
            return None
        if self._table is None:
            raise ValueError(
                "--interface-resistance lies between phases. Name them with --conductivity."
            )
        (metres,) = Spacing((1.0,), self.size.unit).in_metres() or (1.0,)
        # As in --conductivity, 1 names the white of a mask.
        renamed = self._table.keys() - {key for (key,), _ in self._args.conductivity}
        white = next((key for key in (255, 65535) if key in renamed), 1)
        found: dict[tuple[Key, ...], float] = {}
        for keys, value in given:
            pair = tuple(white if key == 1 else key for key in keys)
            if found.setdefault(pair, value / metres) != value / metres:
                raise ValueError("--interface-resistance gives a pair twice. Give it once.")
        return found


def _axis_and_layers(text: str) -> tuple[str, np.ndarray | Source]:
    name, _, layers = text.partition("=")
    if not layers:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not an axis and its thicknesses, such as z=2,2,5 or z=FILE"
        )
    try:
        return name.lower(), np.array(layers.split(","), float)
    except ValueError:
        return name.lower(), Source.parse(layers)
