"""The translation of a pipeline's objects into the records that the kernels read."""

from collections.abc import Sequence

import numpy as np

from .bands import Band
from .boundaries import fill_ghost_planes
from .layout import Domain, KernelAxis
from .pipeline import Pipeline, Stage
from .program import BAND, GHOST, MOST_ROUTINES, STAGE, TERM, routines_in


class PortNames:
    """The names of a pass's inputs, outputs and factors, and its reductions, in numbered order."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        def names(kind: str) -> list[str]:
            used = dict.fromkeys(getattr(stage, kind) for stage in stages)
            return [name for name in used if name not in ("", "converted")]

        self.inputs, self.outputs, self.factors = map(names, ("input", "output", "factor"))
        self.reductions = [stage for stage in stages if stage.reduction]

    def number_of(self, stage: Stage) -> int:
        if stage.reduction:
            return self.reductions.index(stage)
        if stage.input:
            return self.inputs.index(stage.input)
        return _index(self.outputs, stage.output)


def encode_stages(
    pipeline: Pipeline, names: PortNames, precision: type
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the STAGE and TERM records, and the planes of scratch that the stages need."""
    stages, address_of = pipeline.stages, routines_in(precision).address_of
    slots, planes = _allocate_rings(pipeline)
    records: list[tuple] = []
    terms: list[tuple] = []
    for stage in stages:
        routines = list(map(address_of, stage.routines()))
        has_ghost_planes = stage.has_ring and stage.ghosts[0]
        fields = vars(stage) | {
            "routine_count": len(routines),
            "routines": routines + [0] * (MOST_ROUTINES - len(routines)),
            "boundary_routine": address_of(fill_ghost_planes) if has_ghost_planes else 0,
            **{name: _index(stages, getattr(stage, name)) for name in ("source", "base", "other")},
            "port": names.number_of(stage),
            "rule": stage.component if stage.rule is None else stage.rule,
            "factor": _index(names.factors, stage.factor),
            "slot": slots[stage],
            "depth": stage.depth * stage.has_ring,
            "terms": (len(terms), len(terms) + len(stage.terms)),
            "colour": -1,
            **stage.options,
        }
        records.append(tuple([fields.get(name, 0) for name in STAGE.names or ()]))
        terms += stage.terms
    return np.array(records, STAGE), np.array(terms, TERM), planes


def _index(items: list, item: object) -> int:
    return items.index(item) if item and item in items else -1


def _allocate_rings(pipeline: Pipeline) -> tuple[dict[Stage, int], int]:
    """Return the first plane of each stage in the scratch, and the number of planes in all."""
    stages = pipeline.stages
    one_plane = pipeline.fine.axes[0].size == 1 and all(stage.depth == 1 for stage in stages)
    operands = {stage: (stage.source, stage.base, stage.other) for stage in stages}
    last_reader = {read: stage for stage in stages for read in operands[stage]}
    slots: dict[Stage, int] = {}
    free: list[int] = []
    total = 0
    for stage in stages:
        if free and stage.has_ring and not stage.input:
            slots[stage] = free.pop()
        else:
            slots[stage], total = total, total + stage.depth * stage.has_ring + stage.work_planes
        if one_plane:  # nothing streams, so a plane is free as soon as it has been read
            reads = dict.fromkeys(operands[stage])
            free += [slots[read] for read in reads if read and last_reader[read] is stage]
    return slots, total


def encode_axes(
    domain: Domain, first_stored: int, first_listed: int, margins: Sequence[int]
) -> list[tuple]:
    """Return the AXIS records."""
    records = []
    for axis, margin in zip(domain.axes, margins, strict=True):
        points = (axis.size, axis.size - 1 - axis.padding[-1], axis.periodic)
        records += [(*points, first_stored, first_listed, margin, axis.end_weights, axis.robin)]
    return records


def encode_ghosts(rules: Sequence[Sequence[KernelAxis]], depth: int) -> np.ndarray:
    """Return the GHOST records, by rule, axis, side and distance less one."""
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
    """Return the BAND records, and the blocks and tables that they point into."""
    records, blocks, first_block, start = [], [], 0, 0
    for band in bands:
        first_base = first_block + len(band.blocks)
        records.append((band.shift, band.offset, band.taps, band.origin, first_block, first_base))
        blocks += [start + band.blocks * band.tables[0].size, band.bases]
        first_block, start = first_base + len(band.bases), start + band.tables.size
    tables: np.ndarray = np.concatenate([band.tables.ravel() for band in bands], dtype=precision)
    return np.array(records, BAND).reshape(2, -1, 3), np.concatenate(blocks, dtype=np.int64), tables
