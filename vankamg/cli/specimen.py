"""What `conductivity` measures: an image, its coefficients and its grid, as the flags say."""

import argparse
import contextlib
import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from ..files.reading import InputFile
from ..files.spacing import Spacing
from ..files.stored import Hints, Source
from ..transport.phases import Key
from . import image_options, phases
from .factors import Multiplier, on_faces
from .grid_options import number_or_file
from .inputs import Inputs, naming_files
from .ranks import Ranks


def add_specimen_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("anisotropy, layers and interfaces")
    for name in "xyz":
        group.add_argument(
            f"--k{name}",
            type=number_or_file,
            metavar="K",
            help=f"a number or file: the conductivity along {name}, in place of IMAGE's values",
        )
    repeated: dict[str, Any] = {"nargs": "+", "action": "extend"}
    group.add_argument(
        "--layers",
        type=_axis_and_layers,
        **repeated,
        metavar="AXIS=LIST",
        help="the thickness of each layer along an axis, as z=2,2,5 or z=FILE",
    )
    group.add_argument(
        "--interface-resistance",
        type=_pair_and_value,
        **repeated,
        metavar="A,B=R",
        help="between two labels or ranges of --conductivity: metres over conductivity if the "
        "voxel size has a unit, and otherwise the spacing's unit over conductivity",
    )


def files_of(args: argparse.Namespace) -> list[Source]:
    """Those that no output may overwrite."""
    given = [args.image, args.kx, args.ky, args.kz, *(each for _, each in args.layers or ())]
    return [entry for entry in given if isinstance(entry, Source)]


class Specimen:
    """The grid is known once it is made, and the image once it is `read`."""

    def __init__(self, args: argparse.Namespace, ranks: Ranks) -> None:
        self._args, self.ranks = args, ranks
        self._inputs = inputs = Inputs(args.image, args, ranks)
        if args.axes is None and _follows_a_deck(args, inputs):
            args.axes = "zyx"
        self.shape, self.axes = inputs.shape, image_options.Axes(args, inputs)
        self._size = image_options.voxel_size(args, inputs, may_stretch=True)
        is_recorded = inputs.recorded and not (args.spacing or args.voxel_size)
        self._layers = dict(inputs.recorded.widths) if inputs.recorded and is_recorded else {}
        with ranks.together():
            self._layers |= dict(self._read_layers(*entry) for entry in args.layers or ())
        self.geometry = inputs.geometry(self._size)
        if self._layers:
            edges = self.geometry.nodes(self.shape)
            for axis, widths in self._layers.items():
                edges[axis] = edges[axis][0] + np.append(0, np.cumsum(widths))
            self.geometry = replace(self.geometry, positions=tuple(edges))

    def read(self) -> None:
        args, inputs = self._args, self._inputs
        inputs.require_room_to_solve(is_medium=True)
        along = {name: k for name in "xyz" if (k := getattr(args, f"k{name}")) is not None}
        if along:
            self._check_anisotropy(along)
            args = argparse.Namespace(**{**vars(args), "as_coefficient": True})
        is_labelled = args.phase or args.conductivity or args.threshold is not None
        inputs.multipliers, had_size = None if is_labelled else {}, bool(inputs.recorded)
        self.values = inputs.main()
        self.conductors = image, self._words, table = phases.read(
            args, self.values, inputs, self.ranks
        )
        self.k: Any = image
        self._on_faces: list[Multiplier] = []
        if along or any((inputs.multipliers or {}).values()):
            self._read_each_axis(along, image)
        other = None if had_size or args.spacing or args.voxel_size else inputs.recorded
        if other and other.spacing and (other.widths or np.ptp(other.spacing.steps)):
            other.source.warn(
                f"it records a spacing of {other.spacing}, but that of IMAGE counts, "
                "which is 1. Give this file as IMAGE, or give --spacing."
            )
        self._tables = {"conductivity": table, "interface_resistance": self._resistances(table)}

    def arguments(
        self, box: tuple[slice, ...] | None = None, periodic: Collection[int] = ()
    ) -> dict[str, Any]:
        """For the library: all of this rank's slab, or a box of it."""
        box, steps = box or (slice(None),) * len(self.shape), self._size.steps
        spacing = [self._layers[a][box[a]] if a in self._layers else h for a, h in enumerate(steps)]
        k = tuple(part[box] for part in self.k) if isinstance(self.k, tuple) else self.k[box]
        if self._on_faces:
            k = on_faces(k, spacing, self._on_faces, box, periodic)
        return {"k": k, "spacing": tuple(spacing), **self._tables}

    def _read_each_axis(self, along: dict[str, Any], image: np.ndarray) -> None:
        args, inputs = self._args, self._inputs
        parts = [
            inputs.field(along[name], axis) if name in along else image
            for axis, name in enumerate(self.axes.names)
        ]
        self._words += "".join(f"; along {name}, {k}" for name, k in along.items())
        if inputs.missing is not None:
            parts = [np.where(inputs.missing, 0, part) for part in parts]
            self._words += phases.NO_DATA * (phases.NO_DATA not in self._words)
        # Decks that repeat a factor share it.
        factors = {each.name: each for deck in (inputs.multipliers or {}).values() for each in deck}
        for name, factor in factors.items():
            if factor.side and (args.mpi or args.upscale):
                flag = "--mpi" if args.mpi else "--upscale"
                args.image.warn_of_unapplied([name], f" Without {flag} it is applied.")
                continue
            self._words += f"; times {name}"
            if factor.side:
                self._on_faces.append(factor)
            else:
                for axis in factor.axes:
                    parts[axis] = parts[axis] * factor.values[inputs.rows]
        self.k = tuple(np.broadcast_to(np.asarray(k, float), image.shape) for k in parts)

    def naming_files(self) -> contextlib.AbstractContextManager[None]:
        args = self._args
        return naming_files({"k": (args.image, args.kx, args.ky, args.kz)})

    def description(self) -> dict[str, Any]:
        """The part of a report that every measurement has."""
        return {
            "shape": self.shape,
            "spacing": self._size.steps,
            "unit": self._size.unit,
            "layers": {self.axes.names[a]: each.tolist() for a, each in self._layers.items()},
            "axes": self.axes.directions,
            "conducts": self._words,
        }

    def _read_layers(self, name: str, given: np.ndarray | Source) -> tuple[int, np.ndarray]:
        names = self.axes.names
        axis = {str(key): a for a, each in enumerate(names) for key in (a, each)}.get(name)
        if axis is None:
            raise ValueError(f"--layers names the axis {name}. Give one of {', '.join(names)}.")
        if isinstance(given, Source):
            given = InputFile(given, Hints()).read(slice(None))
        widths = np.ravel(given).astype(float)
        if len(widths) != self.shape[axis] or not (np.isfinite(widths) & (widths > 0)).all():
            raise ValueError(
                f"--layers gives {len(widths)} numbers for {name}, from {widths.min():g} to "
                f"{widths.max():g}. Give one above zero for each of its {self.shape[axis]} layers."
            )
        return axis, widths

    def _check_anisotropy(self, along: dict[str, Any]) -> None:
        args = self._args
        if absent := [name for name in along if name not in self.axes.names]:
            raise ValueError(f"{args.image} has no axis {absent[0]}. Leave out --k{absent[0]}.")
        if args.phase or args.conductivity or args.threshold is not None:
            raise ValueError(
                "--kx, --ky and --kz go with an image of conductivities. Leave out --phase, "
                "--threshold and --conductivity."
            )

    def _resistances(self, table: dict[Key, float] | None) -> dict[tuple[Key, Key], float] | None:
        """In the unit of the spacing."""
        if not (given := self._args.interface_resistance):
            return None
        if table is None:
            raise ValueError(
                "--interface-resistance lies between phases. Name them with --conductivity."
            )
        (metres,) = Spacing((1.0,), self._size.unit).in_metres() or (1.0,)
        # As in --conductivity, 1 names the white of a mask.
        white = next(
            (key for key in (255, 65535) if key in table.keys() - dict(self._args.conductivity)), 1
        )
        found: dict[tuple[Key, Key], float] = {}
        for (one, other), value in given:
            pair = white if one == 1 else one, white if other == 1 else other
            if found.setdefault(pair, value / metres) != value / metres:
                raise ValueError("--interface-resistance gives a pair twice. Give it once.")
        return found


def _follows_a_deck(args: argparse.Namespace, inputs: Inputs) -> bool:
    """Whether --kx or --kz is the keyword of that name, which means a deck's own x or z."""
    names = {axis: getattr(getattr(args, f"k{axis}"), "name", None) or "" for axis in "xz"}
    is_deck = inputs.directions == ("along K", "along J", "along I")
    return is_deck and any(name.upper() == f"PERM{axis.upper()}" for axis, name in names.items())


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


def _pair_and_value(text: str) -> tuple[tuple[Key, Key], float]:
    try:
        pair, number = text.split("=")
        (one, other), value = map(phases.parse_key, pair.split(",")), float(number)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not two labels and a resistance of 0 or more, such as 0,90..255=1e-7"
        )
    return (one, other), value
