"""The one way in which tests force a route, and the check that it then ran.

    with forced("small tiles", "no fallback", EXACT_CELLS=8):
        ...

Keywords set thresholds of the planner. A drawn problem may be too small to take a route, so it must
run at least once in each test that forces it; `conftest.py` checks that when the test ends.
"""

import contextlib
import math
import pkgutil
from collections.abc import Callable
from typing import NamedTuple

import pytest

from vankamg.levels import thresholds
from vankamg.stream import tiling


class Route(NamedTuple):
    """Names are within the package. `shows` takes the result of a call of `witness`."""

    settings: dict
    witness: str = ""
    shows: Callable = lambda result: True
    avoids: tuple[str, ...] = ()


def _tiles(settings):
    unkept = {"stream.level.recently_built": {}, "stream.level._ROOM": 0}  # which have their tiles
    return Route(settings | unkept, "stream.passes.cut_tiles", lambda cut: len(cut[0]) > 1)


def _runs_of_at_most(length, runs=tiling._runs):
    return lambda first, stop, longest: runs(first, stop, min(longest, length))


ROUTES = {
    # Small problems form their equations by kernels, and take cycles by default.
    "as if large": Route(
        {"levels.box.method.is_small": lambda grid: False, "equations.lattice._SMALL": 0},
        avoids=(
            "multigrid.arithmetic._Uncompiled.dot",
            "equations.lattice.add_outflow_in_numpy",
        ),
    ),
    "small tiles": _tiles(
        {
            "stream.tiling._SCRATCH_FOR_ROWS": 11,
            "stream.tiling._SCRATCH_FOR_PLANES": 11,
            "stream.tiling._LONGEST_ROW": 11,
        }
    ),
    **{
        f"tiles of {length}": _tiles({"stream.tiling._runs": _runs_of_at_most(length)})
        for length in range(2, 13, 2)
    },
    "threads on small grids": Route(
        {
            "stream.layout._SMALL_SHEET": 0,
            "runtime.threads._WORTH_A_THREAD": 1,
            "runtime.loops._WORTH_A_TASK": 1,
        },
        "stream.passes.workers_for",
        lambda threads: threads > 1,
    ),
    "threads on small loops": Route(
        {"runtime.threads._WORTH_A_THREAD": 1, "runtime.loops._WORTH_A_TASK": 1},
        "runtime.loops.workers_for",
        lambda threads: threads > 1,
    ),
    "small chunks": Route(
        {
            "levels.graph.cells._LEAST_NODES": 4,
            "levels.graph.cells._LEAST_PLANES": 2,
            "levels.graph.coarsening._WORTH_A_CHUNK": 8,
            "levels.graph.coarsening._WORTH_A_RANK": 8,
        },
        "levels.graph.cells.Cells.graph",
        lambda graph: len(graph.chunks) > 1,
    ),
    "bricks": Route(
        {
            "levels.thresholds.BRICK_CELLS": 1,
            "levels.thresholds.BRICK_FILL": 1,
            "levels.graph.cells._LEAST_NODES": 10,
            "levels.graph.cells._LEAST_PLANES": 3,
        },
        "levels.planner.plan._in_bricks",
        lambda plan: plan is not None,
    ),
    "grids": Route(
        {"levels.thresholds.GRID_CELLS": 0, "levels.thresholds.GRID_ROW": 0},
        "levels.planner.plan._on_grids",
    ),
    "no fallback": Route(
        {"backends.medium.MediumBackend.fallback_cost": math.inf},
        avoids=("backends.base.Backend.fallback",),
    ),
    # GCR gets nowhere, so a box goes to the block preconditioner, and that to the factors.
    "flows stall": Route(
        {f"krylov.gcr.{kind}.advance": lambda *_: math.nan for kind in ("GCR", "TruncatedGCR")},
        "backends.segregated.FactoredFlow.iterates",
    ),
    "viscous flows alone": Route(
        {"backends.viscous.backend.ViscousBackend._cost_of_fallback": lambda _: math.inf},
        avoids=("backends.base.Backend.fallback",),
    ),
    "viscous flows stall": Route(
        {"krylov.indefinite.IndefiniteCG.advance": lambda *_: math.nan},
        "backends.segregated.FactoredFlow.iterates",
    ),
    "block preconditioner": Route(
        {"backends.coupled.is_too_thin": lambda grid: True},
        "backends.blocks.system.StokesSystem.precondition",
    ),
}

_has_run = {}


@contextlib.contextmanager
def forced(*names, **values):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in values.items():
            patch.setattr(thresholds, name, value)
        for name in names:
            _force(patch, name, ROUTES[name])
        yield


def idle_routes():
    """Return the routes that were forced since the last call, but never ran."""
    idle = [name for name, has_run in _has_run.items() if not has_run]
    _has_run.clear()
    return idle


def _force(patch, name, route):
    for target, value in route.settings.items():
        patch.setattr(f"vankamg.{target}", value)
    for target in route.avoids:
        patch.setattr(f"vankamg.{target}", property(lambda _: pytest.fail(f"{name!r} was left")))
    if not route.witness:
        return
    watched = pkgutil.resolve_name(f"vankamg.{route.witness}")

    def watching(*arguments, **keywords):
        result = watched(*arguments, **keywords)
        _has_run[name] = _has_run[name] or route.shows(result)
        return result

    _has_run.setdefault(name, False)
    patch.setattr(f"vankamg.{route.witness}", watching)
