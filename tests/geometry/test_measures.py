"""`volumes`, `free`, `apertures` and `divergence`, beside closed forms and the equation itself."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.sparse.linalg import spsolve

import vankamg as vm
from tests.geometry.drawn import problems
from tests.geometry.test_assembly import assemble

centerings = pytest.mark.parametrize("centering", ["cell", "vertex"])
GLOBE = {"geometry": "latlon", "origin": (-np.pi / 2, 0), "bc": ["neumann", "periodic"]}


def stretched(lengths, steps, centering, bc="neumann", **options):
    """A problem whose cells fill the box, and grow threefold along each axis."""
    growing = np.geomspace(1, 3, steps)
    walls = np.broadcast_to(bc, len(lengths))
    shape = [steps + (centering == "vertex" and wall != "periodic") for wall in walls]
    spacing = [length * growing / growing.sum() for length in lengths]
    return vm.Poisson(shape, spacing, centering, bc, **options)


def ball(*point):
    return np.sqrt(sum(x**2 for x in point)) - 0.7


@centerings
@pytest.mark.parametrize(
    ("lengths", "options", "exact"),
    [
        ((2, 3, 5), {}, 30),
        ((2,), {"geometry": "axisymmetric"}, 4 * np.pi),
        ((2, 3), {"geometry": "axisymmetric"}, 12 * np.pi),
        ((2, 1), {"geometry": "polar", "origin": (1, 0)}, 4),
        (
            (2, 2 * np.pi, 3),
            {"geometry": "polar", "bc": ["neumann", "periodic", "neumann"]},
            12 * np.pi,
        ),
        ((np.pi, 2 * np.pi), GLOBE, 4 * np.pi),
    ],
    ids=["box", "disc", "cylinder in r-z", "sector", "polar cylinder", "sphere"],
)
def test_the_volumes_add_up_to_the_whole(lengths, options, exact, centering):
    assert stretched(lengths, 7, centering, **options).volumes.sum() == pytest.approx(exact, 1e-12)


@centerings
@pytest.mark.parametrize(
    ("lengths", "options", "whole"),
    [
        ((2, 2, 2), {"origin": -1}, 8),
        ((1, 2), {"origin": (0, -1), "geometry": "axisymmetric"}, 2 * np.pi),
    ],
)
def test_a_solid_ball_takes_its_volume(lengths, options, whole, centering):
    problem = stretched(lengths, 40, centering, active=vm.LevelSet(ball), **options)
    assert whole - problem.volumes.sum() == pytest.approx(4 / 3 * np.pi * 0.7**3, rel=0.01)


@centerings
@pytest.mark.parametrize("fixed", [None, vm.LevelSet(lambda x, y: x - 0.4)])
def test_the_apertures_under_a_slope_are_exact_whatever_is_fixed(centering, fixed):
    slope = vm.LevelSet(lambda x, y: y - 0.23 - 0.5 * x)
    problem = vm.Poisson((9, 8), None, centering, "neumann", active=slope, fixed=fixed, extent=1)
    x, y = (np.r_[0, (at[1:] + at[:-1]) / 2, 1] for at in problem.coordinates)
    above = (y[1:] - 0.23 - 0.5 * x[:, None]) / np.diff(y)
    before = ((y - 0.23) / 0.5 - x[:-1, None]) / np.diff(x)[:, None]
    assert np.allclose(problem.apertures(0), above.clip(0, 1))
    assert np.allclose(problem.apertures(-1), before.clip(0, 1))


@pytest.mark.parametrize(("bc", "first"), [("neumann", 1), ("periodic", 0)])
def test_solid_cells_close_their_faces_and_fixed_ones_do_not(bc, first):
    fixed = np.arange(5) == 1
    problem = vm.Poisson(5, 2.0, "cell", bc, coefficient=[1.0, 2, 3, 4, 0], fixed=fixed)
    assert problem.apertures(0).tolist() == [first, 1, 1, 1, 0, 0]
    assert problem.volumes.tolist() == [2, 2, 2, 2, 0]
    assert problem.free.tolist() == [True, False, True, True, False]
    assert problem.divergence([0, 2, 6, 12, 20, np.nan]).tolist() == [1, 2, 3, 4, 0]


@centerings
def test_the_divergence_of_the_position_counts_the_dimensions(centering):
    problem = vm.Poisson((6, 5), None, centering, "neumann", extent=1, geometry="axisymmetric")
    r, z = (np.r_[0, (at[1:] + at[:-1]) / 2, 1] for at in problem.coordinates)
    radial, axial = np.tile(r[:, None], 5), np.tile(z, (6, 1))
    assert np.allclose(problem.divergence(radial, axial), 3)
    in_single = problem.divergence(radial.astype(np.float32), 7.0)
    assert in_single.dtype == np.float32
    assert np.allclose(in_single, 2)


@settings(max_examples=40)
@given(problems(level_sets=False))
def test_the_volumes_are_the_textbooks(drawn):
    shape, options = drawn
    volumes = assemble(shape, np.zeros(shape), options)[2]
    turn = 2 * np.pi if options["geometry"] == "axisymmetric" else 1
    assert np.allclose(vm.Poisson(shape, **options).volumes, turn * volumes, 1e-11, 0)


@settings(max_examples=100)
@given(problems())
def test_the_divergence_of_the_fluxes_plus_c_u_is_f(drawn):
    shape, options = drawn
    f, c = np.random.default_rng(0).standard_normal(shape), 0.5 + options["shift"]
    problem = vm.Poisson(shape, **{**options, "shift": c})
    solution = vm.Multigrid(problem).solve(f)
    solution.u[...] = spsolve(problem.matrix(), problem.rhs(f)).reshape(shape)
    fluxes = [solution.flux(axis) for axis in range(len(shape))]
    divergence, volumes = problem.divergence(*fluxes), problem.volumes
    assert np.allclose((volumes * (divergence + c * solution.u - f))[problem.free], 0, atol=1e-9)
    assert not divergence[volumes == 0].any()
    # Only the unknowns answer to their sources.
    assert np.array_equal(problem.free.ravel(), problem.rhs(f) != problem.rhs(f + 1))
    for axis, flux in enumerate(fluxes):
        apertures = problem.apertures(axis)
        assert 0 <= apertures.min() <= apertures.max() <= 1
        assert not flux[apertures == 0].any()


@pytest.mark.parametrize("active", [None, np.eye(4) == 0, vm.LevelSet(ball)])
def test_writing_to_a_result_changes_nothing(active):
    problem, faces = vm.Poisson((4, 4), 0.4, active=active), np.arange(20.0).reshape(5, 4)
    faces.setflags(write=False)

    def results():
        members = [problem.volumes, problem.free, problem.apertures(0)]
        return [*members, problem.divergence(faces, 0), problem.matrix().toarray()]

    before = [array.copy() for array in results()]
    for array in results():
        array[...] = 0
    assert all(map(np.array_equal, before, results()))


@pytest.mark.parametrize(
    ("faces", "error", "message"),
    [
        ([[0.0, 0.0]], TypeError, r"one argument per axis \(2\), not 1"),
        ([0.0, np.zeros((3, 4))], ValueError, r"faces\[1\] has shape \(3, 4\).*\(3, 5\)"),
        (["1", 0.0], TypeError, r"faces\[0\]"),
    ],
)
def test_bad_faces_are_named(faces, error, message):
    with pytest.raises(error, match=message):
        vm.Poisson((3, 4)).divergence(*faces)


def test_a_bad_axis_is_named():
    with pytest.raises(ValueError, match="axis is 2, but the grid has 2 axes"):
        vm.Poisson((3, 4)).apertures(2)
