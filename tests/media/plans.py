"""Reading a solver's plan, and giving small media the levels of large ones."""

import contextlib

import pytest

from vankamg.media import thresholds

GRIDS = {"coarse_operator": "rediscretized"}
GRAPHS = {"coarse_operator": "galerkin", "precision": "double"}


def layouts(solver):
    return [level.plan.layout for level in solver.levels]


@contextlib.contextmanager
def with_thresholds(falls_back=True, **values):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in values.items():
            patch.setattr(thresholds, name, value)
        if not falls_back:
            patch.setattr("vankamg.media.backend.MediumBackend.has_fallback", False)
        yield patch


def in_small_tiles(patch):
    patch.setattr("vankamg.media.grids.level.recent_passes", {})
    for limit in ("_SCRATCH_FOR_ROWS", "_SCRATCH_FOR_PLANES", "_LONGEST_ROW"):
        patch.setattr(f"vankamg.stream.tiling.{limit}", 11)


def in_small_chunks(patch, nodes, planes):
    patch.setattr("vankamg.media.graphs.cells._LEAST_NODES", nodes)
    patch.setattr("vankamg.media.graphs.cells._LEAST_PLANES", planes)
