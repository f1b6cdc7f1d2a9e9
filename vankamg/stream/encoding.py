"""From the objects that describe a pass to the records that the kernels read."""

from collections.abc import Sequence

import numpy as np

from .bands import Band
from .choice import at_the_boundaries, on_each_plane
from .halos import Halo
from .pipeline import Block, Line, Pipeline, Stage
from .program import (
    BAND,
    DOT,
    GHOST,
    LOAD,
    MOST_ROUTINES,
    NORM,
    PEAK,
    PROLONG,
    RESTRICT,
    STAGE,
    STORE,
    TERM,
)

_READING, _WRITING = (LOAD, PROLONG), (STORE, RESTRICT)
_DEFAULTS = {"cube": (0.0,) * 8, "weight": 0.0, "diagonal_term": 0, "colour": -1} | dict.fromkeys(
    ("robin", "damping", "blending", "centre"), 0.0
)


class PortNumbers:
    """The names of inputs, outputs and factors, and the stages that sum, in numbered order."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.inputs, self.outputs = (
            list(dict.fromkeys(stage.port for stage in stages if stage.kind in kinds))
            for kinds in (_READING, _WRITING)
        )
        self.sums = [stage for stage in stages if stage.kind in (NORM, DOT, PEAK)]
        self.factors = list(dict.fromkeys(stage.factor for stage in stages if stage.factor))

    def of(self, stage: Stage) -> tuple[int, int, int, int]:
        """Its port, part, rule and factor."""
        port = self.sums.index(stage) if stage in self.sums else -1
        if stage.kind in _READING + _WRITING:
            port = (self.inputs if stage.kind in _READING else self.outputs).index(stage.port)
        factor = self.factors.index(stage.factor) if stage.factor else -1
        return port, stage.part, stage.rule, factor


def encode_stages(
    pipeline: Pipeline, ports: PortNumbers, coarse_planes: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """STAGE and TERM records, and the planes of scratch that they need."""
    stages = pipeline.stages
    one_plane = pipeline.fine.axes[0].size == 1 and all(stage.depth == 1 for stage in stages)
    work_planes = {PROLONG: coarse_planes + 1, RESTRICT: 1}
    operands = {stage: (stage.source, stage.base, stage.other) for stage in stages}
    last_reader = {read: stage for stage in stages for read in operands[stage]}
    records, total = [], 0
    slots: dict[Stage | None, int] = {}
    free: list[int] = []
    terms: list[tuple] = []
    for stage in stages:
        depth = stage.depth if stage.kind < STORE else 0
        if PROLONG < stage.kind < STORE and free:
            slots[stage] = free.pop()
        else:
            slots[stage], total = total, total + depth + work_planes.get(stage.kind, 0)
        if one_plane:  # nothing streams, so a plane is free as soon as it has been read
            reads = dict.fromkeys(operands[stage])
            free += [slots[read] for read in reads if read and last_reader[read] is stage]
        numbers = (-1 if read is None else stages.index(read) for read in operands[stage])
        ring = (stage.reach, stage.ghosts, slots[stage], depth)
        own_terms = (len(terms), len(terms) + len(stage.terms))
        options = (_DEFAULTS | stage.options).values()
        chosen = on_each_plane(stage, pipeline)
        routines = (
            len(chosen),
            chosen + [-1] * (MOST_ROUTINES - len(chosen)),
            at_the_boundaries(stage),
        )
        records.append(
            (stage.kind, *routines, *numbers, *ports.of(stage), *ring, own_terms, *options)
        )
        terms += stage.terms
    return np.array(records, STAGE), np.array(terms, TERM), total


def encode_axes(block: Block, first_stored: int, halo: Halo, margins: Sequence[int]) -> list[tuple]:
    records = []
    for axis, margin in zip(block.axes, margins, strict=True):
        points = (axis.size, axis.size - 1 - axis.padding[-1], axis.periodic)
        records += [(*points, first_stored, halo.first, margin, axis.end_weights, axis.robin)]
    return records


def encode_ghosts(rules: Sequence[Sequence[Line]], depth: int) -> np.ndarray:
    """GHOST records, by rule, axis, side and distance less one."""
    ghosts = np.zeros((len(rules), 3, 2, depth), GHOST)
    distances = np.arange(depth)
    for tables, axes in zip(ghosts, rules, strict=True):
        for table, axis in zip(tables, axes, strict=True):
            low, high = axis.padding
            table["index"] = low - 1 - distances, axis.size - high + distances
            if depth and axis.reflect:
                table["mirror"], table["sign"] = axis.reflect(table["index"])
    return ghosts


def encode_bands(bands: Sequence[Band], precision: type) -> tuple[np.ndarray, ...]:
    """BAND records, and the blocks and tables that they point into."""
    records, blocks, first_block, start = [], [], 0, 0
    for band in bands:
        first_base = first_block + len(band.blocks)
        records.append((band.shift, band.offset, band.taps, band.origin, first_block, first_base))
        blocks += [start + band.blocks * band.tables[0].size, band.bases]
        first_block, start = first_base + len(band.bases), start + band.tables.size
    tables: np.ndarray = np.concatenate([band.tables.ravel() for band in bands], dtype=precision)
    return np.array(records, BAND).reshape(2, -1, 3), np.concatenate(blocks, dtype=np.int64), tables
