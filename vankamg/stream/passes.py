"""A pipeline made ready to run on all cores."""

import copy
import threading
from typing import Any

import numpy as np

from ..runtime import buffers
from ..runtime.jit import by_precision
from ..runtime.simd import LINE_BYTES
from ..runtime.threads import run_tasks, threads_for
from .bands import NO_BAND
from .choice import routines_in
from .encoding import PortNumbers, encode_axes, encode_bands, encode_ghosts, encode_stages
from .halos import Halo
from .pipeline import POINTWISE, Pipeline
from .program import AXIS, PEAK, RUN, Frame, Ports, Program, empty_frame
from .tiling import Needs, cut_tiles
from .walk import walk_tile

_KERNELS = by_precision(walk_tile)


class Pass:
    def __init__(self, pipeline: Pipeline, precision: type) -> None:
        stages, fine, coarse = pipeline.scheduled(), pipeline.fine, pipeline.coarse
        reach = [max(axis) for axis in zip(*(stage.reach for stage in stages), strict=True)]
        ghosts = [max(axis) for axis in zip(*(stage.ghosts for stage in stages), strict=True)]
        no_bands = [NO_BAND] * 3 * pipeline.parts
        up = pipeline.bands_up(max(reach)) if pipeline.bands_up else no_bands
        down = pipeline.bands_down or no_bands
        ports = PortNumbers(stages)
        records, terms, slots = encode_stages(pipeline, ports, up[0].taps)

        self._precision, empty = precision, empty_frame(precision)
        self._routines = {*records["routines"].flat, *records["boundary_routine"]} - {-1}
        planes = range(fine.slabs.first - reach[0], fine.slabs.stop + reach[0])
        planes = planes if fine.slabs.count else range(0)
        halos = [Halo(fine, planes, empty.work, pipeline.parts)] * 2
        if pipeline.bands_up:
            sources = up[0].sources(planes) if planes else planes
            halos[1] = Halo(coarse, sources, empty.work, pipeline.parts)
        self._inputs = [(name, halos[name == "coarse"]) for name in ports.inputs]
        self._outputs, self._factors = ports.outputs, ports.factors
        self._unused = empty.ports
        self._is_peak = [stage.kind == PEAK for stage in ports.sums]

        places = np.zeros((2, max(len(halo.places) for halo in halos)), np.int64)
        for row, halo in zip(places, halos, strict=True):
            row[: len(halo.places)] = halo.places
        coarse_starts = down[0].first_coarse(np.arange(fine.axes[0].size + 1)).astype(np.int64)
        array, margins = pipeline.coefficients or (None, POINTWISE)
        axes = [
            encode_axes(fine, fine.slabs.first, halos[0], margins),
            encode_axes(coarse, coarse_starts[fine.slabs.first], halos[1], margins),
        ]
        bands, blocks, tables = encode_bands([*up, *down], precision)
        program = Program(
            records, terms, np.array(axes, AXIS), bands, blocks, tables, places, coarse_starts
        )
        mirrors = encode_ghosts(pipeline.ghost_rules, max(ghosts))
        self._plan = (program, mirrors, empty.coefficients if array is None else array)
        assert array is None or all(
            margin > needed or not axis.periodic
            for margin, needed, axis in zip(margins, reach, fine.axes, strict=True)
        )

        lanes = LINE_BYTES // empty.work.itemsize
        in_place = 0 if array is None else min(array.shape[1], 5) * (reach[0] + 1)
        # Prolongation fills pairs of columns, and stored coefficients are best read in whole lines.
        alignment = (2, 0) if array is None else (lanes, margins[2])
        self._needs = Needs(fine, down[:3], reach, ghosts, slots, in_place, up[1], lanes, alignment)
        self._tiles: dict[int, tuple[np.ndarray, int, int]] = {}
        self._work = fine.slabs.count * fine.axes[1].size * fine.axes[2].size * len(stages) // 6

    def reading(self, coefficients: np.ndarray) -> "Pass":
        """The same pass over other stored coefficients, which must be laid out alike."""
        other = copy.copy(self)
        other._plan = (*self._plan[:2], coefficients)
        return other

    def run(self, adds: bool = False, **given: Any) -> list[float]:
        """Takes the fields and factors that the pipeline names, and returns its sums."""
        slabs, unused = self._needs.block.slabs, self._unused
        inputs, outputs, factors = list(unused.inputs), list(unused.outputs), list(unused.factors)
        for place, (name, halo) in enumerate(self._inputs):
            inputs[2 * place : 2 * place + 2] = halo.around(given[name])
        for place, name in enumerate(self._outputs):
            outputs[place] = given[name]
        for place, name in enumerate(self._factors):
            factors[place] = float(given[name])
        threads = threads_for(self._work)
        tiles, scratch, sheets = self._tiles.get(threads) or self._cut(threads)
        sums = np.empty((len(self._is_peak), slabs.count, sheets))
        converted = given.get("converted", unused.converted)
        ports = Ports(tuple(inputs), tuple(outputs), converted, adds, tuple(factors), sums)
        routines, runs = routines_in(self._precision), len(self._plan[0].terms) + 16
        routines.compile(self._routines)

        def walk(index: int) -> None:
            work = _scratch.of_at_least(scratch, self._precision, runs)
            frame = Frame(*self._plan, ports, *work)
            _KERNELS[self._precision].call(frame, routines.addresses, tiles, index)

        run_tasks(walk, len(tiles), min(threads, len(tiles)))
        if not self._is_peak:
            return []
        comm = slabs.comm
        return [
            comm.largest(float(parts.max(initial=0))) if is_peak else comm.total(_total(parts))
            for parts, is_peak in zip(sums, self._is_peak, strict=True)
        ]

    def _cut(self, threads: int) -> tuple[np.ndarray, int, int]:
        tiles = cut_tiles(self._needs, threads)
        scratch, last = (int(tiles[name].max(initial=0)) for name in ("scratch", "number"))
        self._tiles[threads] = (tiles, scratch, last + 1)
        return self._tiles[threads]


def _total(parts: np.ndarray) -> float:
    return float(np.einsum("ij->", parts))  # unlike sum, it is quiet when a cycle diverges


class _Scratch(threading.local):
    """Each thread's own rings, aligned to cache lines."""

    work, runs = np.empty(0, np.uint8), np.empty(0, RUN)

    def of_at_least(self, size: int, precision: type, runs: int) -> tuple[np.ndarray, np.ndarray]:
        needed = size * (8 if precision is np.float64 else 4)
        if self.work.size < needed:
            self.work = buffers.zeros(needed + -needed % 8, np.uint8)
        if self.runs.size < runs:
            self.runs = np.empty(runs, RUN)
        return self.work.view(precision), self.runs


_scratch = _Scratch()
