"""A pipeline made ready to run on all cores."""

import threading

import numpy as np

from ...runtime.jit import Undispatched
from ...runtime.simd import LINE_BYTES
from ...runtime.threads import run_tasks, threads_for
from ...runtime.vectors import Field
from ..transfers import Band, band_down, band_up
from .encoding import encode_axes, encode_bands, encode_ghosts, encode_stages
from .halo import Halo
from .pipeline import Pipeline
from .program import AXIS, INTERPOLATE, NORM, PICK, RESTRICT, Outputs, Program
from .tiling import Needs, cut_tiles
from .walk import walk_tile

_NO_BAND = Band(0, 0, 0, np.zeros((1, 0)))
_OTHER: dict[type, type] = {np.float64: np.float32, np.float32: np.float64}
_KERNELS = {precision: Undispatched(walk_tile) for precision in _OTHER}


class Pass:
    def __init__(self, pipeline: Pipeline, precision: type) -> None:
        self._precision = precision
        self._nothing: Field = np.empty(0, precision)
        self._nothing_converted: Field = np.empty(0, _OTHER[precision])
        stages, fine, coarse = pipeline.scheduled(), pipeline.fine, pipeline.coarse
        kinds = {stage.kind: stage for stage in stages}
        reach = np.max([stage.reach for stage in stages], axis=0).tolist()
        ghosts = np.max([stage.ghosts for stage in stages], axis=0).tolist()
        pairs = list(zip(fine.axes, coarse.axes, strict=True))
        up, down = [_NO_BAND] * 3, [_NO_BAND] * 3
        answers_for = [np.zeros(axis.size + 1, np.int64) for axis in fine.axes]
        if RESTRICT in kinds:
            for axis, pair in enumerate(pairs):
                down[axis], answers_for[axis], _ = band_down(*pair, pipeline.averaging)

        first, stop = (fine.slabs.first - reach[0], fine.slabs.stop + reach[0])
        self._fine_halo = Halo(fine, first, stop if fine.slabs.count else first, self._nothing)
        self._coarse_halo = self._fine_halo
        if INTERPOLATE in kinds:
            up = [band_up(*pair, max(reach), pipeline.interpolation) for pair in pairs]
            first, stop = ((end >> up[0].shift) + up[0].offset for end in (first, stop - 1))
            stop += len(up[0].table)
            self._coarse_halo = Halo(
                coarse, first, stop if fine.slabs.count else first, self._nothing
            )

        stage_records, terms, slots = encode_stages(
            stages, len(up[0].table), fine.axes[0].size == 1
        )
        halos = (self._fine_halo, self._coarse_halo)
        planes = np.zeros((2, max(len(halo.places) for halo in halos)), np.int64)
        for row, halo in zip(planes, halos, strict=True):
            row[: len(halo.places)] = halo.places
        axes = [
            encode_axes(fine, fine.slabs.first, self._fine_halo),
            encode_axes(coarse, answers_for[0][fine.slabs.first], self._coarse_halo),
        ]
        self._program = Program(
            stage_records,
            terms,
            np.array(axes, AXIS),
            encode_ghosts(fine.axes, max(ghosts)),
            *encode_bands([*up, *down], precision),
            planes,
            answers_for[0],
        )
        spare_rows = len(up[1].table) + 1 if up[1].shift else 0
        self._needs = Needs(
            fine,
            answers_for,
            reach,
            ghosts,
            slots,
            spare_rows,
            LINE_BYTES // self._nothing.itemsize,
        )
        self._tiles: dict[int, tuple[np.ndarray, int, int]] = {}
        self._planes, self._measures = fine.slabs.count, NORM in kinds
        self._work = fine.slabs.count * fine.axes[1].size * fine.axes[2].size * len(stages) // 10

    def run(
        self,
        rhs: Field | None = None,
        guess: Field | None = None,
        correction: Field | None = None,
        out: Field | None = None,
        coarse_out: Field | None = None,
        converted: Field | None = None,
        factor: float = 1.0,
        adds: bool = False,
    ) -> float:
        """Returns this process's share of the squared norm, if the pipeline takes one."""
        inputs = (
            *self._fine_halo.around(rhs),
            *self._fine_halo.around(guess),
            *self._coarse_halo.around(correction),
        )
        threads = threads_for(self._work)
        if threads not in self._tiles:
            tiles = cut_tiles(self._needs, threads)
            most = [int(tiles[name].max(initial=0)) for name in ("scratch", "number")]
            self._tiles[threads] = (tiles, most[0], most[1] + 1)
        tiles, scratch, sheets = self._tiles[threads]
        squares = np.empty((self._planes, sheets))
        outputs = Outputs(
            self._nothing if out is None else out,
            self._nothing if coarse_out is None else coarse_out,
            squares,
            self._nothing_converted if converted is None else converted,
            factor,
            adds,
        )
        kernel, picks = _KERNELS[self._precision], len(self._program.terms) + 16

        def walk(index: int) -> None:
            work = _scratch.of_at_least(scratch, self._precision, picks)
            kernel.call(self._program, tiles, index, inputs, outputs, *work)

        run_tasks(walk, len(tiles), min(threads, len(tiles)))
        return float(np.einsum("ij->", squares)) if self._measures else 0.0


class _Scratch(threading.local):
    """Each thread's own rings, aligned to cache lines."""

    work, picks = np.empty(0, np.uint8), np.empty(0, PICK)

    def of_at_least(self, size: int, precision: type, picks: int) -> tuple[np.ndarray, np.ndarray]:
        if self.work.size < 8 * size:
            block = np.empty(8 * size + LINE_BYTES, np.uint8)
            self.work = block[-block.ctypes.data % LINE_BYTES :][: 8 * size]
        if self.picks.size < picks:
            self.picks = np.empty(picks, PICK)
        return self.work.view(precision), self.picks


_scratch = _Scratch()
