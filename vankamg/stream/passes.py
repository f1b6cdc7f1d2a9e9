"""A pipeline made ready to run on all cores."""

import copy
import importlib
from pathlib import Path
from typing import Any

import numpy as np

from ..mesh.decomposition import Exchange
from ..runtime.loops import ScratchShapes, workers_for
from ..runtime.recording import is_recording
from ..runtime.simd import LINE_BYTES
from . import program
from .bands import NO_BAND
from .encoding import PortNames, encode_axes, encode_bands, encode_ghosts, encode_stages
from .layout import Domain
from .pipeline import POINTWISE, Pipeline
from .program import AXIS, SUMMAND, Ports, Program
from .tiling import Needs, cut_tiles
from .walk import walk_tiles


def compile_all(precision: type) -> None:
    """Compile every stage routine that a module of this package declares."""
    for file in sorted(Path(__file__).parent.glob("[!_]*.py")):
        importlib.import_module(f".{file.stem}", __package__)
    for routine in program.STAGE_ROUTINES:
        program.routines_in(precision).address_of(routine)


class Pass:
    """The program of a pipeline, with its halo exchanges and its tiles."""

    def __init__(self, pipeline: Pipeline, precision: type) -> None:
        stages, fine, coarse = pipeline.scheduled(), pipeline.fine, pipeline.coarse
        reach = [max(axis) for axis in zip(*(stage.reach for stage in stages), strict=True)]
        ghosts = [max(axis) for axis in zip(*(stage.ghosts for stage in stages), strict=True)]
        names, transfer = PortNames(stages), pipeline.transfer
        up = down = [NO_BAND] * 3 * pipeline.components
        if transfer and "coarse" in names.inputs:
            up = _arranged(transfer.bands_up(max(reach)), fine)
        if transfer and "coarse_rhs" in names.outputs:
            down = _arranged(transfer.bands_down, fine)
        for stage in stages:
            if stage.input == "coarse":  # it keeps a ring of coarse planes, and their blend
                stage.work_planes = up[0].taps + 1
        records, terms, slots = encode_stages(pipeline, names, precision)

        self._precision, empty = precision, program.empty_context(precision)
        planes = range(fine.slabs.first - reach[0], fine.slabs.stop + reach[0])
        planes = planes if fine.slabs.count else range(0)
        halos = [_Halo(fine, planes, empty.work, pipeline.components)] * 2
        if "coarse" in names.inputs:
            sources = up[0].sources(planes) if planes else planes
            halos[1] = _Halo(coarse, sources, empty.work, pipeline.components)
        self._inputs = [(name, halos[name == "coarse"]) for name in names.inputs]
        self._outputs, self._factors, self._unused = names.outputs, names.factors, empty.ports
        self._is_peak = [stage.reduction == "max" for stage in names.reductions]

        places = np.zeros((2, max(len(halo.places) for halo in halos)), np.int64)
        for row, halo in zip(places, halos, strict=True):
            row[: len(halo.places)] = halo.places
        coarse_starts = down[0].first_coarse(np.arange(fine.axes[0].size + 1)).astype(np.int64)
        array, margins = pipeline.coefficients or (None, POINTWISE)
        axes = [
            encode_axes(fine, fine.slabs.first, halos[0].first, margins),
            encode_axes(coarse, coarse_starts[fine.slabs.first], halos[1].first, margins),
        ]
        bands, blocks, tables = encode_bands([*up, *down], precision)
        self._program = Program(
            records, terms, np.array(axes, AXIS), bands, blocks, tables, places, coarse_starts
        )
        self._ghosts = encode_ghosts(pipeline.ghost_rules, max(ghosts))
        self._coefficients = empty.coefficients if array is None else array
        assert array is None or all(
            margin > needed or not axis.periodic
            for margin, needed, axis in zip(margins, reach, fine.axes, strict=True)
        )

        lanes = LINE_BYTES // empty.work.itemsize
        in_place = 0 if array is None else min(array.shape[1], 5) * (reach[0] + 1)
        # Prolongation fills pairs of columns, and stored coefficients are best read in whole lines.
        alignment = (2, 0) if array is None else (lanes, margins[2])
        self._needs = Needs(
            fine,
            down[:3],
            reach,
            ghosts,
            slots,
            in_place,
            up[1],
            lanes,
            alignment,
            pipeline.needs_all_rows,
        )
        self._tiles: dict[int, tuple[np.ndarray, ScratchShapes, int]] = {}
        self._work = fine.slabs.count * fine.axes[1].size * fine.axes[2].size * len(stages) // 6

    def reading(self, coefficients: np.ndarray) -> "Pass":
        """Return the same pass over other stored coefficients, which must be laid out alike."""
        other = copy.copy(self)
        other._coefficients = coefficients
        return other

    def run(self, adds: bool = False, **given: Any) -> list[float]:
        """Run it on the fields and factors that the pipeline names, and return its reductions.

        If it `adds`, the converted output is added to what its field holds.
        """
        slabs, unused = self._needs.domain.slabs, self._unused
        inputs, outputs, factors = list(unused.inputs), list(unused.outputs), list(unused.factors)
        for place, (name, halo) in enumerate(self._inputs):
            inputs[2 * place : 2 * place + 2] = halo.around(given[name])
        for place, name in enumerate(self._outputs):
            outputs[place] = given[name]
        for place, name in enumerate(self._factors):
            factors[place] = float(given[name])
        threads = workers_for(self._work)
        tiles, scratch, per_plane = self._tiles.get(threads) or self._cut(threads)
        sums = np.empty((len(self._is_peak), slabs.count, per_plane))
        converted = given.get("converted", unused.converted)
        ports = Ports(tuple(inputs), tuple(outputs), converted, adds, tuple(factors), sums)
        shared = (self._program, self._ghosts, self._coefficients, ports)
        walk_tiles.run(len(tiles), shared, tiles, work=self._work, scratch=scratch)
        if not self._is_peak:
            return []
        assert not is_recording()
        comm = slabs.comm
        return [
            comm.largest(float(parts.max(initial=0))) if is_peak else comm.total(_total(parts))
            for parts, is_peak in zip(sums, self._is_peak, strict=True)
        ]

    def _cut(self, threads: int) -> tuple[np.ndarray, ScratchShapes, int]:
        tiles, sums_per_plane = cut_tiles(self._needs, threads)
        rings = (int(tiles["scratch"].max(initial=0)) + LINE_BYTES,), self._precision
        scratch = [rings, ((len(self._program.terms) + 16,), SUMMAND)]
        self._tiles[threads] = (tiles, scratch, sums_per_plane)
        return self._tiles[threads]


def _arranged(bands: Any, domain: Domain) -> list[Any]:
    """Return each component's bands in turn, along the kernels' three axes."""
    return [band for own in bands for band in domain.axis_map.arrange(own, NO_BAND)]


class _Halo:
    """The planes that a pass reads, which lie here, round a periodic axis or on another rank."""

    def __init__(self, domain: Domain, wanted: range, nothing: np.ndarray, components: int) -> None:
        axis, slabs = domain.axes[0], domain.slabs
        planes: np.ndarray = np.arange(wanted.start, wanted.stop)
        # Planes beyond a boundary are never read, so any real one can stand for them.
        planes = planes % axis.size if axis.periodic else planes.clip(0, axis.size - 1)
        self.first, self.places = wanted.start, planes - slabs.first  # a row of `Program.planes`
        self._shape = (components * slabs.count, domain.axes[1].size * domain.axes[2].size)
        self._exchange, self._nothing = None, nothing
        if slabs.is_distributed:
            foreign = (planes < slabs.first) | (planes >= slabs.stop)
            distinct, order = np.unique(planes[foreign], return_inverse=True)
            self.places[foreign] = ~order
            self._exchange = Exchange(slabs, distinct)

    def around(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a field, and its planes from other ranks."""
        # The kernel would notice neither fault.
        assert field.dtype == self._nothing.dtype
        assert field.size == self._shape[0] * self._shape[1]
        if self._exchange is None:
            return field, self._nothing
        return field, self._exchange(field.reshape(self._shape)).ravel()


def _total(parts: np.ndarray) -> float:
    return float(np.einsum("ij->", parts))  # unlike sum, it is quiet when a cycle diverges
