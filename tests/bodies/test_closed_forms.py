"""Bodies, parts of sides and points, against closed forms. Orders are fitted over several grids."""

import numpy as np
import pytest
from scipy.special import exp1

import vankamg as vm
from tests.bodies.shapes import ball, mesh, order

SIDES = [24, 36, 54, 81, 122]
pytestmark = pytest.mark.parametrize("centering", ["cell", "vertex"])


def greatest_error(problem, solution, exact, inside):
    points = mesh(problem)
    return np.abs(solution.u - exact(*points))[inside(*points)].max()


@pytest.mark.parametrize("geometry", ["cartesian", "axisymmetric"])
@pytest.mark.parametrize("alpha", [0.5, 8.0])
def test_a_heated_cylinder_and_sphere_are_cooled_by_convection(centering, geometry, alpha):
    ndim, centre = (2, 0.013) if geometry == "cartesian" else (3, 0.0)
    part = ball(0.8, centre, 0.029)
    air, errors, heat = vm.Body(~part, vm.Robin(alpha, alpha * 20)), [], []

    def exact(x, y):
        return 20 + (0.64 - (part.phi(x, y) + 0.8) ** 2) / (4 * ndim) + 0.8 / (ndim * alpha)

    low = -1.0 if ndim == 2 else 0.0
    grid = {"origin": (low, -1), "extent": (1 - low, 2), "geometry": geometry, "bc": "neumann"}
    for side in SIDES:
        problem = vm.Poisson((side, side), None, centering, coefficient=2.0, bodies=[air], **grid)
        solution = vm.Multigrid(problem).solve(1.0, rtol=1e-11)
        errors.append(greatest_error(problem, solution, exact, lambda *at: part.phi(*at) < 0))
        heat.append(solution.outflow(air) / problem.volumes.sum())
    assert order(SIDES, errors) > 1.8
    np.testing.assert_allclose(heat, -1, 1e-6)


def test_a_sphere_is_cooled_by_convection_in_three_dimensions(centering):
    part, sides, errors = ball(0.8, 0.01, 0.02, -0.03), [12, 18, 27], []

    def exact(*at):
        return (0.64 - (part.phi(*at) + 0.8) ** 2) / 6 + 0.8 / 6

    for side in sides:
        bodies = [vm.Body(~part, vm.Robin(2.0))]
        problem = vm.Poisson((side,) * 3, None, centering, origin=-1, extent=2, bodies=bodies)
        solution = vm.Multigrid(problem).solve(1.0)
        errors.append(greatest_error(problem, solution, exact, lambda *at: part.phi(*at) < 0))
    assert order(sides, errors) > 1.8


@pytest.mark.parametrize("alpha", [0.0, 3.0, 2 + 2j])
def test_a_cylinder_gives_off_a_flux_that_varies(centering, alpha):
    def exact(x, y):
        return -np.log(np.maximum(np.hypot(x, y), 0.1)) + x * y

    def value(x, y):  # the normal points into the cylinder
        return 1 / 0.4 - 2 * x * y / 0.4 + alpha * exact(x, y)

    rod = vm.Body(ball(0.4, 0, 0), vm.Robin(alpha, value) if alpha else vm.Neumann(value))
    grid, errors, heat = {"origin": (-1.01, -0.96), "extent": 2, "bc": vm.Dirichlet(exact)}, [], []
    for side in SIDES:
        problem = vm.Poisson((side, side), None, centering, bodies=[rod], **grid)
        solution = vm.Multigrid(problem).solve(0.0)
        errors.append(greatest_error(problem, solution, exact, lambda *at: np.hypot(*at) > 0.4))
        heat.append(solution.outflow(rod) - 2 * np.pi)
    assert order(SIDES, errors) > 1.8
    assert order(SIDES, heat) > 1.8
    around = np.hypot(*mesh(problem))
    for region in (rod.where, around < 0.4, around < 0.7):
        assert solution.outflow(region) == pytest.approx(solution.outflow(rod), 1e-4)


@pytest.mark.parametrize("geometry", ["polar", "latlon"])
def test_a_cooled_disc_lies_across_a_curved_grid(centering, geometry):
    def distance(a, b):
        if geometry == "polar":
            return np.hypot(a * np.cos(b) - np.cos(0.7), a * np.sin(b) - np.sin(0.7))
        return np.arccos(np.sin(a) * np.sin(1) + np.cos(a) * np.cos(1) * np.cos(b - 0.7))

    def exact(*at):
        if geometry == "polar":
            return (0.09 - distance(*at) ** 2) / 4 + 0.15 / 2
        return 2 * np.log(np.cos(distance(*at) / 2) / np.cos(0.15)) + np.tan(0.15) / 2

    air, errors = vm.Body(vm.LevelSet(lambda *at: 0.3 - distance(*at)), vm.Robin(2.0)), []
    grid = {"origin": (0.6, 0), "extent": (0.8, 1.4), "geometry": geometry, "bodies": [air]}
    for side in SIDES:
        problem = vm.Poisson((side, side), None, centering, **grid)
        solution = vm.Multigrid(problem).solve(1.0)
        errors.append(greatest_error(problem, solution, exact, lambda *at: distance(*at) < 0.3))
    assert order(SIDES, errors) > 1.8


def test_eccentric_cylinders_have_their_capacitance(centering):
    bodies = [vm.Body(ball(0.3, 0.35, 0.1), "dirichlet"), vm.Body(~ball(1, 0, 0), "dirichlet")]
    exact, errors = 2 * np.pi / np.arccosh((0.09 + 1 - 0.35**2 - 0.01) / 0.6), []
    for side in SIDES:
        problem = vm.Poisson((side, side), None, centering, origin=-1.2, extent=2.4, bodies=bodies)
        found = vm.Multigrid(problem).capacitance()
        np.testing.assert_allclose(found, found[0, 0] * np.array([[1, -1], [-1, 1]]), 1e-9)
        errors.append(found[0, 0] / exact - 1)
    assert order(SIDES, errors) > 1.7
    assert abs(errors[-1]) < 5e-4


@pytest.mark.parametrize("thickness", [0.15, 0.0])
def test_a_shell_floats_between_two_others(centering, thickness):
    inner, outer = 0.55, 0.55 + thickness
    core = vm.Body(ball(0.25, 0, 0.02), vm.Dirichlet(1.0))
    shell = vm.Body(ball(outer, 0, 0.02) & ~ball(inner, 0, 0.02), vm.Floating(5.0))
    bodies, errors = [core, shell, vm.Body(~ball(1, 0, 0.02), "dirichlet")], []
    first, second = 4 * np.pi / (4 - 1 / inner), 4 * np.pi / (1 / outer - 1)
    level = (first + 5) / (first + second)
    grid = {"origin": (0, -1.2), "extent": (1.2, 2.4), "geometry": "axisymmetric", "bc": "neumann"}
    for side in SIDES[:-1]:
        problem = vm.Poisson((side, 2 * side), None, centering, bodies=bodies, **grid)
        solution = vm.Multigrid(problem).solve(0.0)
        assert solution.outflow(shell) == pytest.approx(5.0, 1e-6)
        errors.append(solution.outflow(core) / (first * (1 - level)) - 1)
    assert order(SIDES[:-1], errors) > 1.7
    assert abs(errors[-1]) < 1e-3
    if thickness:
        assert solution.at([0.6, 0.1]) == pytest.approx(level, 1e-3)


def test_theis_well(centering):
    well, errors, sides = np.array([0.113, -0.071]), [], [64, 100, 160]
    radii, angles = np.linspace(1, 2.5, 200), np.arange(200)
    gauges = well + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    for side in sides:
        steps = side // 4
        problem = vm.Poisson(
            (side, side), None, centering, "neumann", shift=2.0 * steps, origin=-7, extent=14
        )
        solver, f, u = vm.Multigrid(problem), problem.source([well], 3.0), np.zeros(problem.shape)
        for half in [True] * 4 + [False] * (steps - 2):  # Crank-Nicolson, after a damped start
            middle = solver.solve(f + 2 * steps * u)
            u = middle.u if half else 2 * middle.u - u
        found = solver.solve(problem.apply(u)).at(gauges)
        errors.append(np.abs(found - 3 / (4 * np.pi) * exp1(radii**2 / 4)).mean())
    assert order(sides, errors) > 1.8
    assert errors[-1] < 2e-4


def test_a_point_electrode_on_a_half_space(centering):
    electrode, sides, errors = np.array([0.03, -0.05, 0.0]), [12, 20, 32], []
    receivers = np.random.default_rng(0).uniform([0.5, -0.8, 0], [0.9, 0.8, 0.01], (50, 3))

    def exact(*at):
        return 1 / (2 * np.pi * 0.1 * (ball(0, *electrode).phi(*at)))

    far = vm.Dirichlet(exact)
    grid = {"bc": [far, far, ("neumann", far)], "origin": (-1, -1, 0), "extent": (2, 2, 1)}
    for side in sides:
        problem = vm.Poisson((side, side, side // 2), None, centering, coefficient=0.1, **grid)
        found = vm.Multigrid(problem).solve(problem.source([electrode], [1.0])).at(receivers)
        errors.append(np.linalg.norm(found / exact(*receivers.T) - 1, 1) / 50)
    assert order(sides, errors) > 1.7
    assert errors[-1] < 3e-3


def test_a_contact_on_half_of_a_side_has_its_spreading_resistance(centering):
    """A strip of half the width adds `(2 / pi) ln(1 / sin(pi / 4))`. Its edge is singular."""
    contact, errors = vm.Where(lambda x, y: y < 0.5, vm.Dirichlet(1.0), "neumann"), []
    sides = [16, 32, 64]
    for side in sides:
        bc = [(contact, "dirichlet"), "neumann"]
        problem = vm.Poisson((3 * side, side), None, centering, bc, extent=(3, 1))
        flux = vm.Multigrid(problem).solve(0.0).flux(0)
        widths = problem.volumes[1] / problem.spacing[0]
        assert not flux[0, side // 2 :].any()
        assert flux[0] @ widths == pytest.approx(flux[-1] @ widths, 1e-6)
        errors.append(1 / (flux[0] @ widths) - 3 - np.log(2) / np.pi)
    assert order(sides, errors) > 0.9
    assert abs(errors[-1]) < 0.01


@pytest.mark.parametrize("form", ["function", "array"])
@pytest.mark.parametrize("patch_is_fixed", [True, False])
def test_a_later_body_takes_the_part_of_a_surface_that_it_shares(centering, form, patch_is_fixed):
    """A cylinder in a uniform field has its value on one half, and its film on the other."""

    def exact(x, y):
        return x + 0.16 * x / np.maximum(x**2 + y**2, 0.01) + 1

    value, film = vm.Dirichlet(exact), vm.Robin(2.0, lambda x, y: 2 * exact(x, y))
    grid, errors = {"origin": (-1.01, -0.96), "extent": 2, "bc": value, "centering": centering}, []
    for side in SIDES:
        points = mesh(plain := vm.Poisson((side, side), **grid))
        shapes = [rod := ball(0.4, 0, 0), rod & vm.LevelSet(lambda x, y: y + 0.3 * x)]
        if form == "array":
            shapes = [vm.LevelSet(each.phi(*points)) for each in shapes]
        bodies = list(map(vm.Body, shapes, (film, value) if patch_is_fixed else (value, film)))
        u = vm.Multigrid(plain.replace(bodies=bodies)).solve(0.0).u
        errors.append(np.abs(u - exact(*points))[np.hypot(*points) > 0.4].mean())
    assert order(SIDES, errors) > 1  # the two conditions part at a cell, not within one
    assert errors[-1] < 1e-4

    def beside_the_patch(*conditions):
        problem = plain.replace(bodies=list(map(vm.Body, shapes, conditions)), bc="dirichlet")
        solution = vm.Multigrid(problem).solve(0.0)
        return solution.at([0.0, -0.4]), solution.outflow(problem.bodies[1])

    if patch_is_fixed:
        assert beside_the_patch("neumann", vm.Dirichlet(9.0))[0] == pytest.approx(9.0, 0.02)
    else:
        level, outflow = beside_the_patch(vm.Dirichlet(9.0), "neumann")
        assert level < 4
        assert outflow == 0


def test_a_slit_thinner_than_a_cell_has_both_its_surfaces(centering):
    """It is a fin, whose heat rate is `sqrt(2 alpha t) tanh(sqrt(2 alpha / t))`."""
    air = vm.Body(vm.LevelSet(lambda x, y: 0.005 - np.abs(y - 0.513)), vm.Robin(0.02))
    bc = [(vm.Dirichlet(1.0), "neumann"), "neumann"]
    solution = vm.solve(np.zeros((60, 20)), extent=1.0, centering=centering, bc=bc, bodies=[air])
    assert -solution.outflow(air) == pytest.approx(0.02 * np.tanh(2), 0.03)
