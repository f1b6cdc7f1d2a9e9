"""Bodies beside the same shapes as `fixed` or `active`, and points beside one iteration."""

import functools
import operator

import numpy as np
import pytest

import vankamg as vm
from benchmarks import media
from benchmarks.measuring import best_of, race, random_source, shrunk

CUBE = (128,) * 3


def ball(*centre):
    return vm.LevelSet(
        lambda *at: np.sqrt(sum(map(np.square, map(np.subtract, at, centre)))) - 0.17
    )


BALLS = [ball(0.27, 0.28, 0.3), ball(0.72, 0.3, 0.52), ball(0.45, 0.73, 0.7)]
CONDITIONS = {
    "Dirichlet": vm.Dirichlet(1.0),
    "insulating": vm.Neumann(),
    "Robin": vm.Robin(5.0, 1.0),
    "floating": vm.Floating(),
}


@pytest.mark.parametrize("form", ["level sets", "masks"])
@pytest.mark.parametrize("kind", CONDITIONS)
def test_three_bodies_beside_their_union(report, kind, form):
    """One `vm.solve` each, set-up included. Floating ones stand beside four solves."""
    f, grid = random_source(shrunk(CUBE)), {"extent": 1.0, "centering": "cell"}
    points = np.meshgrid(*vm.Poisson(f.shape, **grid).coordinates, indexing="ij")
    shapes = BALLS if form == "level sets" else [each.phi(*points) <= 0 for each in BALLS]
    union = functools.reduce(operator.or_, shapes)
    old = {"fixed": union, "fixed_values": 1.0}
    if kind in ("insulating", "Robin"):
        old = {"active": union if form == "level sets" else ~union}

    def as_one():
        solver = vm.Multigrid(vm.Poisson(f.shape, **grid, **old))
        return [solver.solve(f) for _ in range(4 if kind == "floating" else 1)][-1]

    bodies = [vm.Body(shape, CONDITIONS[kind]) for shape in shapes]
    ours, plain = race(3, ours=lambda: vm.solve(f, bodies=bodies, **grid), plain=as_one).values()
    assert ours.result.converged
    ratio = ours.seconds / plain.seconds
    row = {
        "Three bodies": f"{kind}, as {form}",
        "Iterations": f"{ours.result.iterations}, against {plain.result.iterations}",
        "Time over fixed or active": f"{ratio:.2f}",
    }
    report.row("Bodies", row)
    report.target(f"Time of three bodies, {kind}, as {form}", ratio, at_most=1.1)


@pytest.mark.parametrize("has_solids", [False, True])
def test_ten_thousand_points_beside_an_iteration(report, has_solids):
    case, rng = media.smooth(CUBE), np.random.default_rng(0)
    problem = case.problem().replace(extent=1.0, active=BALLS[0] if has_solids else None)
    points = rng.random((20_000, 3))
    points = points[BALLS[0].phi(*points.T) > 0][:10_000]
    solver = vm.Multigrid(problem)
    solve = best_of(3, lambda: solver.solve(case.f))
    iteration = solve.seconds / solve.result.iterations
    at = best_of(10, lambda: solve.result.at(points))
    source = best_of(10, lambda: problem.source(points))
    row = {
        "10,000 points": "beside a solid" if has_solids else "in a smooth medium",
        "at, over one iteration": f"{at.seconds / iteration:.2f}",
        "source, over one iteration": f"{source.seconds / iteration:.2f}",
    }
    report.row("Points", row)
    slower = max(at.seconds, source.seconds) / iteration
    report.target(f"10,000 points {row['10,000 points']}, in iterations", slower, at_most=1)
