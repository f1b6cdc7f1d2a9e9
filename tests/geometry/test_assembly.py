"""The system beside one assembled cell by cell, from the textbook's areas and volumes."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.sparse.linalg import cg, spsolve

import vankamg as vm
from tests.geometry.drawn import problems
from tests.reference import relative_error
from vankamg.equations.poisson.problem import discretisation_of


def line(size, spacing, origin, centering, walls):
    """The points with one more beyond each end, and the faces."""
    wraps = isinstance(walls[0], vm.Periodic)
    low, high = (isinstance(wall, vm.Dirichlet) for wall in walls)
    count = size if centering == "cell" or wraps else size - 1 + low + high
    nodes = origin + np.cumsum([0, *np.broadcast_to(spacing, count)])
    points = (nodes[1:] + nodes[:-1]) / 2 if centering == "cell" else nodes[int(low) :][:size]
    length = nodes[-1] - nodes[0]
    ends = (points[-1] - length, points[0] + length) if wraps else nodes[[0, -1]]
    points = np.array([ends[0], *points, ends[1]])
    return points, nodes if centering == "cell" else (points[1:] + points[:-1]) / 2


def assemble(shape, f, options):
    ndim, geometry, bc = len(shape), options["geometry"], options["bc"]
    lines = [
        line(size, spacing, options["origin"], options["centering"], walls)
        for size, spacing, walls in zip(shape, options["spacing"], bc, strict=True)
    ]
    radius, integral = {"cartesian": (np.ones_like, np.array), "latlon": (np.cos, np.sin)}.get(
        geometry, (np.array, lambda r: r**2 / 2)
    )
    k = options["coefficient"]
    on_faces = isinstance(k, vm.Faces)
    k = k.arrays if on_faces else k if isinstance(k, tuple) else (k,) * ndim
    k = [np.broadcast_to(k[a], shape + on_faces * np.eye(ndim, dtype=int)[a]) for a in range(ndim)]
    active = np.ones(shape, bool) if options["active"] is None else options["active"]
    matrix, rhs, volumes = np.zeros(shape * 2), np.zeros(shape), np.zeros(shape)
    for cell in zip(*np.nonzero(active), strict=True):
        boxes = [faces[i : i + 2] for (_, faces), i in zip(lines, cell, strict=True)]
        widths = [high - low for low, high in boxes]
        volumes[cell] = volume = np.diff(integral(boxes[0]))[0] * np.prod(widths[1:])
        matrix[cell * 2] = np.broadcast_to(options["shift"], shape)[cell] * volume
        rhs[cell] = f[cell] * volume
        for axis, side in np.ndindex(ndim, 2):
            area, scale = volume / widths[axis], 1.0
            if axis == 0:
                area = radius(boxes[0][side]) * np.prod(widths[1:])
            elif axis == 1 and geometry in ("polar", "latlon"):
                area, scale = np.prod(widths) / widths[1], radius(lines[0][0][cell[0] + 1])
            points, index, wall = lines[axis][0], cell[axis], bc[axis][side]
            near = scale * abs(boxes[axis][side] - points[index + 1])
            whole = scale * abs(points[index + 2 * side] - points[index + 1])
            own = k[axis][(*cell[:axis], index + side * on_faces, *cell[axis + 1 :])]
            if 0 <= index + 2 * side - 1 < shape[axis] or isinstance(wall, vm.Periodic):
                other = (*cell[:axis], (index + 2 * side - 1) % shape[axis], *cell[axis + 1 :])
                theirs = own if on_faces else k[axis][other]
                link = active[other] * area / (near / own + (whole - near) / theirs)
                matrix[cell + other] -= link
            else:
                place, wall_shape = (each[:axis] + each[axis + 1 :] for each in (cell, shape))
                alpha, value = (
                    np.broadcast_to(getattr(wall, name, getattr(wall, "flux", np.inf)), wall_shape)
                    for name in ("alpha", "value")
                )
                link, inflow = 0.0, area * value[place]
                if not isinstance(wall, vm.Neumann):
                    link = area / (whole / own + 1 / alpha[place])
                    inflow = link * value[place] / (alpha[place] if alpha[place] < np.inf else 1)
                rhs[cell] += inflow
            matrix[cell * 2] += link
    return matrix.reshape(f.size, f.size), rhs.ravel(), volumes, [x[1:-1] for x, _ in lines]


@pytest.mark.usefixtures("at_either_size")
@settings(max_examples=80)
@given(problems(level_sets=False))
def test_the_system_is_the_finite_volume_one(drawn):
    shape, options = drawn
    options = {**options, "fixed": None, "fixed_values": 0.0}
    f, problem = np.random.default_rng(0).standard_normal(shape), vm.Poisson(shape, **options)
    matrix, rhs, volumes, points = assemble(shape, f, options)
    free, unit = volumes.ravel() > 0, np.prod([np.mean(steps) for steps in problem.spacing])
    assert np.allclose(unit * problem.matrix().toarray()[free], matrix[free], 1e-11, 1e-13)
    assert np.allclose(unit * problem.rhs(f)[free], rhs[free], 1e-11, 1e-13)
    assert np.allclose(np.concatenate(problem.coordinates), np.concatenate(points))


@pytest.mark.usefixtures("at_either_size")
@settings(max_examples=60)
@given(problems())
def test_the_solver_the_matrix_and_the_operators_agree(drawn):
    shape, options = drawn
    f = np.random.default_rng(0).standard_normal(shape)
    problem = vm.Poisson(shape, **{**options, "shift": 0.5})
    solver, matrix, rhs = vm.Multigrid(problem), problem.matrix(), problem.rhs(f)
    u, exact = pickle.loads(pickle.dumps(solver)).solve(f).u, spsolve(matrix, rhs)
    assert abs(matrix - matrix.T).max() == 0
    assert relative_error(u.ravel(), exact) < 1e-7
    assert np.abs(problem.residual(u, f)).max() < 1e-5
    by_scipy, _ = cg(problem.aslinearoperator(), rhs, M=solver.aspreconditioner(), rtol=1e-12)
    assert relative_error(by_scipy, exact) < 1e-7


@pytest.mark.usefixtures("at_either_size")
@settings(max_examples=40)
@given(problems(sides=[(1500, 3000), (40, 60), (12, 16)]))
def test_cycles_stop_at_a_small_error_and_know_its_size(drawn):
    shape, options = drawn
    f = np.random.default_rng(0).standard_normal(shape)
    problem = vm.Poisson(shape, **{**options, "shift": 0.5})
    solution = vm.Multigrid(problem).solve(f)
    error = relative_error(solution.u.ravel(), spsolve(problem.matrix(), problem.rhs(f)))
    assert error <= 3e-6
    assert error <= max(10 * solution.error, 1e-8)


@pytest.mark.parametrize("centering", ["vertex", "cell"])
@pytest.mark.parametrize(
    ("geometry", "origin", "extent", "volume"),
    [("polar", 0, (2, 2 * np.pi), 4 * np.pi), ("latlon", -np.pi / 2, (np.pi, 1), 2)],
)
def test_volumes_add_up_to_the_domain(centering, geometry, origin, extent, volume):
    grid = {"geometry": geometry, "origin": origin, "extent": extent, "centering": centering}
    problem = vm.Poisson((7, 5), bc=["neumann", "periodic"], **grid)
    volumes = np.broadcast_to(discretisation_of(problem).volumes, (7, 5))
    assert volumes.sum() * np.prod(problem.spacing) == pytest.approx(volume, rel=1e-13)


def test_layers_of_any_widths_are_resistances_in_series(rng):
    widths, k = rng.uniform(0.01, 3, 9), 10 ** rng.uniform(-3, 3, (9, 1))
    bc = [(vm.Dirichlet(1.0), "dirichlet"), "neumann"]
    grid = {"spacing": (widths, 1.0), "centering": "cell", "bc": bc}
    solution = vm.solve(np.zeros((9, 4)), coefficient=k, **grid)
    assert np.allclose(solution.flux(0), 1 / np.sum(widths / k[:, 0]), rtol=1e-7, atol=0)


def test_even_widths_and_an_origin_leave_a_box():
    problem = vm.Poisson((4, 5), (np.diff(np.linspace(0, 1, 6)), 1.0), origin=(-1, 2))
    assert "box" in repr(problem)
    assert np.allclose(problem.coordinates[0], [-0.8, -0.6, -0.4, -0.2])
    bc = vm.Dirichlet(lambda x, y: x * y)
    u = vm.solve(np.zeros((4, 5)), spacing=(0.2, 1), origin=(-1, 2), bc=bc).u
    assert np.allclose(u, np.outer(*problem.coordinates))
