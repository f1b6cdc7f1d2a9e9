"""Bodies that overlap, abut, or are hardly larger than a cell."""

import functools
import operator

import numpy as np
import pytest
import xarray as xr

import vankamg as vm
from tests.bodies.shapes import ball, box, mesh

GRID = vm.Poisson((40, 40), extent=1.0, centering="cell")
X, Y = mesh(GRID)
STEP = 1 / 40


def solved(*bodies, f=0.0, **options):
    problem = GRID.replace(bodies=[vm.Body(*each) for each in bodies], **options)
    solution = vm.Multigrid(problem).solve(f)
    return solution, [solution.outflow(body) for body in problem.bodies]


def test_a_curved_solid_opens_no_cell_of_a_mask():
    wall, bc = (np.abs(X - 0.5) < 0.05, "neumann"), [(vm.Dirichlet(1.0), "dirichlet"), "neumann"]
    floor, knob = vm.LevelSet(lambda x, y: y - 0.315), (ball(0.2, 0.5, 0.5), "neumann")
    for solution, _ in (solved(wall, bc=bc, active=floor), solved(wall, knob, bc=bc)):
        assert np.abs(solution.flux(0)).max() < 1e-6


def test_a_level_set_gives_a_patch_of_a_mask_its_condition():
    patch = box([0.3, 0.6], [0.7, 0.7])
    _, flows = solved(
        (box([0.3, 0.3], [0.7, 0.7]).phi(X, Y) < 0, "neumann"), (patch, vm.Neumann(1.0))
    )
    assert flows == pytest.approx([0, 0.6], 0.05)


@pytest.mark.parametrize("is_curved", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_a_film_acts_on_a_conductor(is_curved, order):
    metal = ball(0.3, 0.51, 0.5) if is_curved else box([0.2, 0.2], [0.8, 0.7]).phi(X, Y) < 0
    perimeter = 0.6 * np.pi if is_curved else 2.2
    bodies = [(metal, vm.Floating(3.0)), (~metal, vm.Robin(2.0, 2.0 * 20))]
    solution, flows = solved(*bodies[::order], coefficient=1e3)
    assert flows[::order] == pytest.approx([3, -3], 1e-5)
    assert solution.u[20, 20] == pytest.approx(20 + 1.5 / perimeter, 1e-4)


def test_a_heater_in_a_conductor_heats_it():
    spreader, chip = ball(0.3, 0.5, 0.5), (ball(0.1, 0.5, 0.5), vm.Neumann(1.0))
    solution, flows = solved((spreader, vm.Floating()), chip)
    assert flows == pytest.approx([0, 0.2 * np.pi], 0.02, 1e-7)
    expected, _ = solved((spreader, vm.Floating(flows[1])))
    assert solution.at([0.5, 0.9]) == pytest.approx(expected.at([0.5, 0.9]), 1e-5)


@pytest.mark.parametrize("radius", [2, 1.3, 1, 0.8, 0.72, 0.6, 0.24])
@pytest.mark.parametrize("centre", [(20.5, 20.5), (20, 20.5), (20.1, 20.3)])
def test_a_heated_wire_about_as_thick_as_a_cell_gives_off_its_power(radius, centre):
    wire = ball(radius * STEP, *np.multiply(centre, STEP))
    _, flows = solved((wire, vm.Neumann(1 / (2 * np.pi * radius * STEP))))
    assert flows[0] == pytest.approx(1, 0.1 if radius > 0.5 else 0.2)


def test_a_tilted_thin_fin_has_its_true_area():
    fin = vm.LevelSet(lambda x, y: np.abs(0.8 * (y - 0.3) - 0.6 * x) - 0.003) & ball(0.3, 0.4, 0.6)
    assert solved((fin, vm.Neumann(1.0)))[1][0] == pytest.approx(1.212, 0.02)


def test_ordinary_shapes_are_not_refused():
    assert not vm.Poisson((19, 19), extent=1.0, fixed=box([0.3, 0.3], [0.7, 0.7])).free[9, 9]
    wedge = vm.Poisson(
        (21, 21),
        None,
        "vertex",
        "neumann",
        extent=1.0,
        active=vm.LevelSet(lambda x, y: y - 0.3 * x),
    )
    assert wedge.volumes.sum() == pytest.approx(0.85)
    floor = vm.LevelSet(lambda x, y: y - 0.3), vm.Dirichlet(np.vectorize(lambda x, y: 1.0))
    np.testing.assert_allclose(solved(floor, bc="neumann")[0].u, 1, 1e-6)
    many = functools.reduce(operator.or_, [ball(0.1, at, 0.5) for at in np.linspace(0.3, 0.7, 600)])
    assert many.phi(0.5, 0.7) == pytest.approx(0.1, 1e-4)
    room = vm.Poisson((24, 24), None, "cell", extent=1.0, active=~box([0.12] * 2, [0.88] * 2))
    assert (room.source([[0.12, 0.12]]) * room.volumes).sum() == pytest.approx(1)


@pytest.mark.parametrize("shape", [(24, 32), (24, 8, 3)])
def test_a_pole_is_one_point(shape, rng):
    bc = [("neumann", "dirichlet"), "periodic", "neumann"][: len(shape)]
    disc = vm.Poisson(
        shape, None, "cell", bc, extent=(1, 2 * np.pi, 1)[: len(shape)], geometry="polar"
    )
    ring = np.array([(1.0, angle, 0.4)[: len(shape)] for angle in (0.0, 1.0, 4.0)])
    pole, solver = ring * [0, 1, 1][: len(shape)], vm.Multigrid(disc)
    assert np.ptp(solver.solve(rng.random(shape)).at(pole)) < 1e-14
    found = solver.solve(disc.source(pole[1:2])).at(ring * [0.5, 1, 1][: len(shape)])
    np.testing.assert_allclose(found, np.log(2) / (2 * np.pi), 2e-3 if len(shape) == 2 else 0.2)
    assert np.ptp(found) < 1e-9


def moved_since_it_was_posed():
    centre = [0.3]
    problem = GRID.replace(
        bodies=[vm.Body(vm.LevelSet(lambda x, y: ball(0.1, centre[0], 0.5).phi(x, y)), "neumann")]
    )
    problem = problem.replace(bc="neumann").replace(shift=1.0)
    centre[0] = 0.7
    assert not problem.replace(shift=2.0).free[12, 20]
    problem.replace(bc="dirichlet")


def transposed():
    phi = vm.LevelSet(xr.DataArray(ball(0.1, 0.3, 0.7).phi(X, Y).T, dims=("y", "x")))
    solved((~phi, "neumann"), coefficient=xr.DataArray(1 + X, dims=("x", "y")))


DISC = ball(0.1, 0.3, 0.5)
ERRORS = {
    "floats, but touches a Dirichlet": lambda: solved(
        (box([-1, 0.501], [0.5, 0.503]), vm.Floating())
    ),
    "coefficient is zero inside": lambda: solved(
        (DISC, vm.Neumann(1.0)), coefficient=1.0 * (DISC.phi(X, Y) > 0)
    ),
    "no surface outside the other solids": lambda: solved(
        (ball(0.2, 0.3, 0.5), "neumann"), (DISC, vm.Neumann(1.0))
    ),
    "touches no free cell": lambda: solved(
        (ball(0.2, 0.3, 0.5), "neumann"), (DISC, vm.Floating(1.0))
    ),
    "every point that it may choose": lambda: solved(
        bc=vm.Where(
            lambda x, y: y < 0.5, "neumann", vm.Where(lambda x, y: y < 0.3, "dirichlet", "neumann")
        )
    ),
    "a variable that it reads has changed": moved_since_it_was_posed,
    "has 'y' along axis 0": transposed,
}


@pytest.mark.parametrize("message", ERRORS)
def test_what_would_be_dropped_or_moved_is_refused(message):
    with pytest.raises(ValueError, match=message):
        ERRORS[message]()


def test_a_thin_floating_plate_may_end_just_short_of_a_wall():
    assert solved((box([0.004, 0.501], [0.5, 0.503]), vm.Floating()), f=1.0)[0].converged
