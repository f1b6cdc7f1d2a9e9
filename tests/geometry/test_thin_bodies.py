"""Plates, sheets, gaps, walls and slits that are thinner than a cell, beside closed forms."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve

import vankamg as vm
from tests.reference import relative_error

DROP = [(vm.Dirichlet(1.0), vm.Dirichlet(0.0)), "neumann"]


def points(problem):
    return np.meshgrid(*problem.coordinates, indexing="ij")


def solved(problem, f=0.0):
    return vm.Multigrid(problem).solve(f, rtol=1e-11)


def plate(centre, thickness):
    return vm.LevelSet(lambda x, *others: np.abs(x - centre) - thickness / 2)


def plates(*each):
    return vm.LevelSet(lambda *at: np.min([plate(*one).phi(*at) for one in each], 0))


@pytest.mark.parametrize("shape", [(10,), (10, 3), (10, 2, 3)])
@pytest.mark.parametrize("centering", ["cell", "vertex"])
@pytest.mark.parametrize("thickness", [0.4, 0.01, 0.0])
@pytest.mark.parametrize("centre", [0.25, 3.0, 3.5, 3.6, 4.27, 9.7])
def test_a_plate_acts_where_it_is(centre, thickness, centering, shape):
    bc = [(vm.Dirichlet(0.5), vm.Dirichlet(-1.0)), *["periodic"] * (len(shape) - 1)]
    body = plate(centre, thickness)
    extent = (10, *[1] * (len(shape) - 1))
    problem = vm.Poisson(shape, None, centering, bc, 3.0, fixed=body, fixed_values=2, extent=extent)
    solution, low, high = solved(problem), centre - thickness / 2, centre + thickness / 2
    exact = np.interp(points(problem)[0], [0, low, high, 10], [0.5, 2, 2, -1])
    assert np.allclose(solution.u, exact, 0, 1e-7)
    fluxes = -3 * 1.5 / low, 3 * 3 / (10 - high)
    assert solution.outflow(body) == pytest.approx(fluxes[1] - fluxes[0], rel=1e-6)
    assert np.allclose(solution.flux(0)[[0, -1]].T, fluxes, 1e-6)
    assert np.isclose(solution.flux(0)[..., None], fluxes, 1e-6).any(-1).all()


@pytest.mark.usefixtures("at_either_size")
@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_a_tilted_plate_has_a_linear_field_on_each_side(seed):
    rng = np.random.default_rng(seed)
    ndim = rng.integers(1, 4)
    shape, normal = tuple(rng.integers(5, 12, ndim).tolist()), rng.standard_normal(ndim)
    normal, centre = normal / np.linalg.norm(normal), rng.uniform(2, 3, ndim)
    half, slopes = rng.choice([0, 0.02, 0.2, 0.3]), rng.standard_normal(2)
    along = rng.standard_normal(ndim) * rng.integers(2)
    spacing = [[1.0, rng.uniform(0.7, 1.5, size)][rng.integers(2)] for size in shape]

    def height(*at):
        return sum(n * (x - c) for n, x, c in zip(normal, at, centre, strict=True))

    def exact(*at):
        above, below = np.maximum(height(*at) - half, 0), np.minimum(height(*at) + half, 0)
        return 1 + slopes[0] * above + slopes[1] * below + sum(map(np.multiply, along, at))

    body = vm.LevelSet(lambda *at: np.abs(height(*at)) - half)
    options = {"fixed": body, "fixed_values": exact if along.any() else 1.0}
    problem = vm.Poisson(shape, spacing, "cell", vm.Dirichlet(exact), **options)
    u = solved(problem).u
    assert np.abs(u - exact(*points(problem))).max() < 3e-4  # a point may be 1e-4 from the plate
    assert relative_error(u.ravel(), spsolve(problem.matrix(), problem.rhs(0.0))) < 1e-8


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_thin_shell_shields_and_has_its_capacitance(ndim):
    def radius(*at):
        return np.sqrt(sum((x - 0.013) ** 2 for x in at))

    def exact(*at):
        r = np.maximum(radius(*at), 0.505)
        return 1 - np.log(r / 0.505) if ndim == 2 else 0.505 / r

    shell = vm.LevelSet(lambda *at: np.abs(radius(*at) - 0.5) - 0.005)
    grid = {"extent": 2, "origin": -1, "bc": vm.Dirichlet(exact)}
    problem = vm.Poisson((60, 60) if ndim == 2 else (21,) * 3, fixed=shell, fixed_values=1, **grid)
    solution, at = solved(problem), points(problem)
    assert np.allclose(solution.u[radius(*at) < 0.5], 1, 0, 1e-9)
    assert np.abs(solution.u - exact(*at)).max() < problem.spacing[0] ** 2
    charge = 2 * np.pi if ndim == 2 else 4 * np.pi * 0.505
    assert solution.outflow(shell) == pytest.approx(charge, rel=5e-3)
    assert solution.outflow(radius(*at) < 0.8) == pytest.approx(solution.outflow(shell), rel=1e-7)
    with pytest.raises(ValueError, match=r"parts between the points.*vm\.LevelSet"):
        solution.outflow(shell.phi(*at) <= 0)


def test_a_wire_along_the_axis_is_a_coaxial_cable():
    wire, bc = vm.LevelSet(lambda r, z: r - 1e-3), [("neumann", "dirichlet"), "neumann"]
    options = {"geometry": "axisymmetric", "extent": 1, "fixed": wire, "fixed_values": 1}
    solution = solved(vm.Poisson((40, 3), centering="cell", bc=bc, **options))
    assert solution.outflow(wire) == pytest.approx(2 * np.pi / np.log(1e3), rel=0.02)


@pytest.mark.parametrize(
    ("first", "second"),
    [((3.0, 3.8), (7.2, 3.8)), ((4.7, 0.02), (5.3, 0.02)), ((4.7, 0.2), (6.2, 2.0))],
)
@pytest.mark.parametrize("k", [2.0, 2 - 1j])
def test_a_thin_gap_has_its_capacitance(first, second, k):
    low, high = first[0] + first[1] / 2, second[0] - second[1] / 2
    options = {"fixed": plates(first, second), "fixed_values": lambda x: 3j * (x < 5)}
    solution = solved(vm.Poisson(10, 1, "cell", "neumann", k, **options))
    assert np.allclose(solution.u, 3j * (np.arange(10) < 5))
    assert solution.outflow(plate(*first)) == pytest.approx(3j * k / (high - low))
    assert solution.outflow(plate(*second)) == pytest.approx(-3j * k / (high - low))


@pytest.mark.parametrize("thickness", [0.4, 0.0])
def test_the_two_sides_of_a_plate_may_differ_in_value_and_in_k(thickness):
    x, values = np.arange(10) + 0.5, lambda x: np.where(x < 4, 1.0, 5.0)
    options = {"fixed": plate(4, thickness), "fixed_values": values}
    solution = solved(vm.Poisson(10, 1, "cell", coefficient=np.where(x < 4, 7.0, 2.0), **options))
    low, high = 4 - thickness / 2, 6 - thickness / 2
    assert np.allclose(solution.u, np.where(x < 4, x / low, 5 * (10 - x) / high))
    assert solution.outflow(plate(4, 1e-3)) == pytest.approx(7 / low + 2 * 5 / high)


@pytest.mark.parametrize(
    ("side", "current"),
    [(vm.Neumann(0.7), 0.7), (vm.Robin(2.0, 6.0), 2 / (0.1 + 0.5)), (vm.Robin(2j, 6j), None)],
)
def test_a_plate_beside_a_boundary_takes_up_its_flux(side, current):
    current, body = current or 2 / (0.1 + 1 / 2j), plate(0.2, 0.2)
    solution = solved(vm.Poisson(5, 1, "cell", (side, "dirichlet"), fixed=body, fixed_values=1))
    assert np.allclose(solution.flux(0), [current, *[1 / 4.7] * 5])
    assert solution.outflow(body) == pytest.approx(1 / 4.7 - current)


def test_an_electrode_that_only_covers_the_boundary_takes_its_place():
    body = vm.LevelSet(lambda x: x - 0.3)
    solution = solved(
        vm.Poisson(5, 1, "cell", ("neumann", "dirichlet"), fixed=body, fixed_values=1)
    )
    assert np.allclose(solution.flux(0), 1 / 4.7)
    assert solution.outflow(body) == pytest.approx(1 / 4.7)


@pytest.mark.parametrize("centre", [0.1, 4.0, 7.8])
def test_a_plate_on_a_ring_takes_up_all_the_source(centre):
    body = vm.LevelSet(lambda x: np.abs((x - centre + 4) % 8 - 4) - 0.15)
    problem = vm.Poisson(8, 1, "cell", "periodic", fixed=body)
    assert solved(problem, 1.0).outflow(body) == pytest.approx(-8)
    s = (problem.coordinates[0] - centre - 0.15) % 8
    assert relative_error(solved(problem, 1.0).u, s * (7.7 - s) / 2) < 0.03


def test_a_plate_on_a_substrate_acts_on_its_bare_side():
    options = {"active": vm.LevelSet(lambda x: x - 3.1), "fixed": plate(3.15, 0.1)}
    solution = solved(vm.Poisson(10, 1, "cell", fixed_values=1, **options))
    assert np.allclose(solution.u[3:], (10 - np.arange(3.5, 10)) / 6.8)


@pytest.mark.parametrize("centering", ["cell", "vertex"])
@pytest.mark.parametrize("pitch", [1, 2])
def test_a_stack_of_plates_at_the_grids_pitch_is_seen(pitch, centering):
    def middles(x):
        return np.round((x - 0.25) / pitch) * pitch + 0.25

    stack = vm.LevelSet(lambda x: np.abs(x - middles(x)) - 0.1)
    problem = vm.Poisson(12, 1, centering, "periodic", fixed=stack, fixed_values=middles)
    faces = np.add.outer(np.arange(0.25, 12, pitch), [-0.1, 0.1]).ravel()
    exact = np.interp(problem.coordinates[0], faces, middles(faces))
    assert np.allclose(solved(problem).u[1:-2], exact[1:-2])


@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_phi_need_not_be_a_distance(scale):
    body = vm.LevelSet(lambda x: scale * ((x - 4) ** 2 - 0.2**2))
    solution = solved(
        vm.Poisson(10, 1, "cell", fixed=body, fixed_values=lambda x: body.phi(x) <= 0)
    )
    assert np.allclose(solution.u, np.interp(np.arange(10) + 0.5, [0, 3.8, 4.2, 10], [0, 1, 1, 0]))


@pytest.mark.parametrize("form", ["number", "cells", "faces"])
def test_gradients_follow_a_plate(form, rng):
    shape, g = (6, 5), rng.standard_normal((6, 5))
    body = vm.LevelSet(lambda x, y: np.abs((x + 0.2 * y + 2.4) % 6 - 3) - 0.1)
    sizes = {"number": [()], "cells": [shape], "faces": [(7, 5), (6, 6)]}[form]
    ks, steps = ([np.array(1 + rng.random(size)) for size in sizes] for _ in range(2))
    if form == "faces":
        ks[0][-1], steps[0][-1] = ks[0][0], steps[0][0]

    def solver(step, value=2.0):
        arrays = [k + step * each for k, each in zip(ks, steps, strict=True)]
        k, bc = vm.Faces(*arrays) if form == "faces" else arrays[0], ["periodic", vm.Robin(1, 3)]
        return vm.Multigrid(vm.Poisson(shape, 1, "cell", bc, k, fixed=body, fixed_values=value))

    def loss(*arguments):
        return np.sum(g * solver(*arguments).solve(1.0).u)

    gradient = (ours := solver(0.0)).vjp(ours.solve(1.0), g)
    by_k = gradient.coefficient.arrays if form == "faces" else [gradient.coefficient]
    slope = (loss(1e-5) - loss(-1e-5)) / 2e-5
    assert sum(map(np.vdot, by_k, steps)) == pytest.approx(slope, rel=1e-6)
    assert gradient.fixed_values == pytest.approx(loss(0, 3.0) - loss(0, 2.0))


def test_a_plate_survives_pickling_new_values_and_eigenmodes():
    problem = vm.Poisson(200, extent=10, fixed=plate(3.003, 0.01), fixed_values=lambda x: 0 * x + 1)
    again = pickle.loads(pickle.dumps(problem)).replace(coefficient=2.0)
    solver = vm.Multigrid(again)
    assert np.allclose(solver.solve(0.0, fixed_values=3.0).u, 3 * solved(problem).u)
    assert solver.eigenmodes(1)[0] == pytest.approx(2 * (np.pi / 6.992) ** 2, rel=1e-3)
    with pytest.raises(ValueError, match=r"fixed_values is an array.*one number, or a function"):
        solver.solve(0.0, fixed_values=np.zeros(200))


def test_edges_that_graze_a_thick_body_leave_its_points_the_whole_charge():
    ball = vm.LevelSet(lambda x, y: np.hypot(x - 10, y - 9.51) - 4.005)
    problem = vm.Poisson((20, 20), 1, "cell", fixed=ball, fixed_values=np.ones((20, 20)))
    solution = solved(problem)
    assert ball.phi(10, 13.5) < 0 < ball.phi(10.5, 13.5)
    assert solution.outflow(~problem.free) == pytest.approx(solution.outflow(ball))
    assert np.allclose(problem.divergence(solution.flux(0), solution.flux(1))[problem.free], 0)


@pytest.mark.parametrize("thickness", [0.0, 0.4, 0.9, 1.2])
@pytest.mark.parametrize("tilt", [(0,), (0.3,), (1,), (0.5, -0.4)])
@pytest.mark.parametrize("centre", [9.0, 9.5, 9.8])
def test_a_thin_wall_lets_nothing_through(centre, tilt, thickness):
    def height(x, *others):
        slant = sum(slope * (y - 3) for slope, y in zip(tilt, others, strict=True))
        return (x - centre + slant) / np.linalg.norm([1, *tilt])

    wall = vm.LevelSet(lambda *at: np.abs(height(*at)) - thickness / 2)
    shape, bc = (18, *[6] * len(tilt)), [DROP[0], *["neumann"] * len(tilt)]
    problem = vm.Poisson(shape, 1, "cell", bc, active=wall)
    exact = (height(*points(problem)) < 0) & problem.free
    assert np.allclose(solved(problem).u, exact, 0, 1e-9)


@pytest.mark.parametrize("floor", [2.0, 2.3, 2.6])
def test_a_thin_wall_on_a_thick_floor_seals(floor):
    solid = vm.LevelSet(lambda x, y: np.minimum(np.abs(x - 6) - 0.1, y - floor))
    solution = solved(vm.Poisson((12, 8), 1, "cell", DROP, active=solid))
    assert np.abs(solution.flux(0)).max() < 1e-9


@pytest.mark.parametrize("width", [0.4, 0.02])
@pytest.mark.parametrize("tilt", [(0,), (0.3,), (-0.1,), (0, 0), (0.2, 0.1)])
def test_a_thin_slit_carries_its_flow(tilt, width):
    def rock(x, y, z=0):
        slant = sum(slope * at for slope, at in zip(tilt, (x, z), strict=False))
        return width / 2 - np.abs(y - 3.1 - slant) / np.linalg.norm([1, *tilt])

    normal = np.array([-tilt[0], 1, *np.negative(tilt[1:])]) / np.linalg.norm([1, *tilt])
    along = np.array([1, tilt[0], 0][: len(normal)])
    bc = vm.Dirichlet(lambda *at: -sum(map(np.multiply, along, at)))
    problem = vm.Poisson((12, 9, 4)[: len(normal)], 1, "cell", bc, active=vm.LevelSet(rock))
    section = width / normal[1] * (4 if len(tilt) == 2 else 1)
    assert solved(problem).flux(0)[6].sum() == pytest.approx(section, rel=0.03)
    assert problem.volumes.sum() == pytest.approx(12 * section, rel=0.03)


def test_an_array_that_shows_a_wall_at_its_points_seals():
    phi = np.abs(np.arange(10.0) - 4.1)[:, None] - 0.3
    solution = solved(vm.Poisson((10, 3), 1, "cell", DROP, active=vm.LevelSet(phi)))
    assert np.allclose(solution.u.T, np.arange(10) < 4)


def speck(x, y):
    return np.hypot(x - 7.1, y - 7) - 0.2


def speck_and_ball(x, y):
    return np.minimum(speck(x, y), np.hypot(x - 2, y - 2) - 1.5)


@pytest.mark.parametrize("name", ["fixed", "active"])
def test_a_part_that_meets_no_edge_is_refused_and_the_advice_works(name):
    problem = vm.Poisson((10, 10), 1, "cell")
    for phi in (speck, speck_and_ball):
        with pytest.raises(ValueError, match=rf"{name}'s phi has a part at \(7, 7\)") as failure:
            problem.replace(**{name: vm.LevelSet(phi)})
    finer = problem.replace(shape=(100, 100), spacing=0.1, **{name: vm.LevelSet(phi)})
    assert (finer.volumes * finer.free)[60:, 60:].sum() == pytest.approx(
        16 - np.pi * 0.2**2, abs=0.03
    )
    recipe = str(failure.value).split("pass ")[1].rstrip(".")
    body = eval(recipe, {"vm": vm, "np": np, "phi": phi, "problem": problem})
    assert problem.replace(**{name: body}).free[5:].all()


@pytest.mark.parametrize("name", ["fixed", "active"])
def test_a_body_that_meets_no_cell_is_refused_and_the_advice_works(name):
    problem = vm.Poisson((10, 3), 1, "cell", DROP)
    for phi in (plate(4, 0.4).phi(*points(problem)), plate(12, 1).phi, 1.0):
        with pytest.raises(ValueError, match=rf"meets no cell.*a function.*{name}=None"):
            problem.replace(**{name: vm.LevelSet(phi)})
    assert np.allclose(solved(problem.replace(**{name: plate(4, 0.4)})).u[4:], 0)


@pytest.mark.parametrize(
    "phi",
    [
        lambda x, y: np.hypot(x - x.mean(), y - y.mean()) - 2,
        lambda x, y: np.hypot(*np.mgrid[-4:6, -4:6]) - 2,
        lambda x, y: np.sqrt(x - 0.5) - 2,
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_function_that_holds_only_at_the_points_is_to_be_passed_as_an_array(phi):
    problem = vm.Poisson((10, 10), 1, "cell")
    with pytest.raises(ValueError, match="coordinates alone") as failure:
        problem.replace(fixed=vm.LevelSet(phi))
    recipe = str(failure.value).split("values: ")[1].rstrip(".")
    body = eval(recipe, {"vm": vm, "np": np, "phi": phi, "problem": problem})
    assert np.array_equal(problem.replace(fixed=body).free, phi(*points(problem)) > 0)


@pytest.mark.parametrize("name", ["fixed", "active"])
def test_an_ordinary_body_is_searched_only_near_its_surface(name):
    def asked(side):
        sizes = []

        def ball(x, y):
            sizes.append(x.size)
            return np.hypot(x - 0.48, y - 0.5) - 0.25

        vm.Poisson((side, side), extent=1, **{name: vm.LevelSet(ball)})
        return sum(sizes) - side**2

    assert asked(400) < 2.2 * asked(200)
