"""`solution.at` and `problem.source`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

import vankamg as vm
from tests.bodies.shapes import ball, mesh
from tests.geometry.drawn import problems


@pytest.mark.parametrize("centering", ["cell", "vertex"])
@pytest.mark.parametrize("shape", [(6,), (5, 7), (4, 5, 3)])
def test_values_are_scipys_interpolation_out_to_the_boundaries(rng, shape, centering):
    widths = [rng.uniform(0.5, 2, n + (centering == "vertex")) for n in shape]
    problem = vm.Poisson(shape, widths, centering, vm.Dirichlet(7.0), origin=-1)
    solution = vm.Multigrid(problem).solve(rng.standard_normal(shape))
    ends = [each.sum() - 1 for each in widths]
    lines = [np.r_[-1, x, end] for x, end in zip(problem.coordinates, ends, strict=True)]
    points = np.vstack([rng.uniform(-1, ends, (300, len(shape))), ends])
    expected = RegularGridInterpolator(lines, np.pad(solution.u, 1, constant_values=7.0))(points)
    np.testing.assert_allclose(solution.at(points), expected, 1e-12)


@pytest.mark.parametrize("centering", ["cell", "vertex"])
def test_a_linear_field_is_exact_up_to_every_edge(rng, centering):
    def exact(x, y, z):
        return 1e3 + x - 2 * y + 3 * z

    value = vm.Dirichlet(exact)
    bc = [(vm.Neumann(-2.0), value), value, (value, vm.Neumann(6.0))]
    problem = vm.Poisson((3, 4, 3), None, centering, bc, coefficient=2.0, extent=1.0)
    points = rng.random((500, 3))
    np.testing.assert_allclose(vm.Multigrid(problem).solve(0.0).at(points), exact(*points.T), 1e-11)


@settings(max_examples=60)
@given(problems(), st.integers(0, 2**32))
def test_source_is_the_transpose_of_at(posed, seed):
    problem, rng = vm.Poisson(posed[0], **posed[1]), np.random.default_rng(seed)
    solver, f = vm.Multigrid(problem), rng.standard_normal((2, *problem.shape))
    one, other = (solver.solve(each, balance=True) for each in f)
    low = np.full(problem.ndim, posed[1]["origin"])
    for point in rng.uniform(low, [x[-1] for x in problem.coordinates], (5, problem.ndim)):
        try:
            source = problem.source([point], 2.5)
        except ValueError as error:
            with pytest.raises(ValueError, match="inside a solid"):
                one.at([point])
            assert "inside a solid" in str(error)  # noqa: PT017
            continue
        assert not source[problem.volumes == 0].any()
        integral = np.sum(source * problem.volumes * (one.u - other.u))
        assert integral == pytest.approx(2.5 * (one.at([point]) - other.at([point]))[0], abs=1e-9)


@pytest.mark.parametrize("wall", ["mask", "diagonal", "thin", "faces"])
def test_nothing_reaches_through_a_wall(rng, wall):
    x, y = np.indices((8, 8))
    faces = np.ones((9, 8))
    faces[4] = 0.0
    options, is_left, points = {
        "mask": ({"active": x != 4}, x < 4, [[3.9, 2.2], [4.0, 7.9]]),
        "diagonal": ({"active": x + y != 7}, x + y < 7, [[2.9, 4.9], [0.95, 6.99]]),
        "thin": ({"active": vm.LevelSet(lambda x, y: abs(x - 4) - 0.1)}, x < 4, [[3.85, 3.3]]),
        "faces": ({"coefficient": vm.Faces(faces, np.ones((8, 9)))}, x < 4, [[3.9, 3.3]]),
    }[wall]
    problem = vm.Poisson((8, 8), None, "cell", "neumann", shift=1.0, **options)
    np.testing.assert_allclose(vm.Multigrid(problem).solve(np.where(is_left, 2, 5)).at(points), 2)
    totals = problem.source(points, 3.0) * problem.volumes
    assert totals[is_left].sum() == pytest.approx(3 * len(points))
    assert not totals[~is_left].any()


def test_points_may_lie_on_a_curved_surface():
    problem = vm.Poisson((20, 20), extent=2, origin=-1, active=~ball(0.8, 0, 0), shift=1.0)
    angles = np.linspace(0, 2 * np.pi, 500)
    points = 0.8 * np.column_stack([np.cos(angles), np.sin(angles)])
    np.testing.assert_allclose(vm.Multigrid(problem).solve(4.0).at(points), 4.0)


def test_a_periodic_axis_wraps_and_open_boundaries_keep_the_whole_charge():
    ring = vm.Poisson((4,), centering="cell", bc="periodic")
    np.testing.assert_allclose(ring.source([0.0, -3.5, 7.5], [2, 1, 1j]), [2, 0, 0, 1 + 1j])
    space = vm.Poisson((6, 6), centering="cell", bc="open")
    f = space.source([[0.1, 5.8]])
    assert [np.sum(f * each) for each in (1, *mesh(space))] == pytest.approx([1, 0.1, 5.8])


def test_any_array_of_points_keeps_its_shape():
    solution = vm.solve(np.ones((4, 5)))
    assert solution.at([2, 3]) == solution.u[1, 2]
    assert solution.at(np.ones((3, 7, 2))).shape == (3, 7)
    assert solution.at([]).shape == (0,)
    assert not vm.Poisson((4, 5)).source(np.zeros((0, 2)), []).any()
