import numpy as np
import pytest

import vankamg as vm

F = np.ones((6, 7))
ON_AXIS = [("neumann", "dirichlet"), "dirichlet"]
BALL = vm.LevelSet(lambda x, y: np.hypot(x - 3, y - 3) - 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spacing": (np.ones(6), 1)}, r"spacing has shape \(6,\) for axis 0.*7 gaps"),
        ({"spacing": (1, np.ones(8)), "centering": "cell"}, "axis 1.*7 widths"),
        ({"spacing": (np.arange(7), 1)}, r"spacing\[0\] is 0.0 at index 0.*above zero"),
        ({"spacing": (np.full(7, np.nan), 1)}, r"spacing\[0\] is nan"),
        ({"spacing": (np.ones(7), -1)}, r"spacing\[1\] is -1"),
        ({"spacing": [np.ones(7)]}, "spacing has 1 entries"),
        ({"origin": (0, 0, 0)}, "origin has shape"),
        ({"origin": np.inf}, "origin is inf"),
        ({"geometry": "spherical"}, "geometry is 'spherical'.*'latlon'"),
        ({"geometry": "axisymmetric", "origin": -1}, "radius start at -1.*origin"),
        ({"geometry": "axisymmetric"}, "bc is dirichlet on the low boundary.*'neumann'"),
        ({"geometry": "axisymmetric", "bc": vm.Neumann(1.0)}, "flux through r = 0"),
        ({"geometry": "axisymmetric", "bc": "periodic"}, "not periodic"),
        ({"geometry": "polar", "bc": ON_AXIS}, "span 8 radians"),
        ({"geometry": "latlon", "extent": np.pi}, "beyond a pole.*origin="),
        ({"geometry": "latlon", "extent": np.pi / 2, "bc": ON_AXIS}, "high boundary"),
        ({"coefficient": np.ones(7)}, r"coefficient has shape \(7,\).*with 1 for any axis"),
        ({"shift": np.ones((7, 1))}, r"shift has shape \(7, 1\)"),
        ({"bc": vm.Robin(np.ones(7))}, r"alpha on the low boundary of axis 1 has shape"),
        ({"bc": vm.Robin(lambda x, y: x - 1)}, "alpha on the low boundary of axis 0 is -1"),
        ({"fixed": vm.LevelSet(F.T)}, "fixed's phi has shape"),
        ({"active": vm.LevelSet(F * np.nan)}, "active's phi is NaN"),
        ({"active": vm.LevelSet(F > 0)}, "active's phi is boolean"),
        ({"fixed": vm.LevelSet(lambda x: x)}, "fixed's phi.*one argument per axis"),
        ({"fixed": BALL, "fixed_values": lambda x, y: x * np.nan}, "fixed_values is not finite"),
        ({"fixed_values": np.add}, "pass fixed="),
        ({"bc": ["open", "neumann"]}, "mixes 'open'"),
        ({"bc": "open", "coefficient": F}, "bc='open' needs one number.*coefficient"),
        ({"bc": "open", "shift": 1}, "needs shift=0"),
        ({"bc": "open", "fixed": BALL}, "no fixed"),
        ({"bc": "open", "spacing": (np.arange(1, 8), 1)}, "one spacing per axis"),
        ({"bc": "open", "geometry": "axisymmetric", "origin": 1}, "needs geometry='cartesian'"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        vm.solve(F, **options)


def test_some_options_need_other_dimensions():
    with pytest.raises(ValueError, match="2 or 3 dimensions"):
        vm.Poisson(5, bc="open")
    with pytest.raises(ValueError, match="latitude and longitude, but shape has 3"):
        vm.Poisson((2, 2, 2), geometry="latlon")


def test_a_bad_source_in_free_space_is_located():
    with pytest.raises(ValueError, match=r"f is inf at index \(0, 1\)"):
        vm.solve([[0, np.inf], [0, 0]], bc="open")


def test_a_solve_may_change_values_but_not_alphas_or_open_walls():
    solver = vm.Multigrid(vm.Poisson(F.shape, bc=vm.Robin(np.add)))
    assert np.allclose(solver.solve(0.0, bc=vm.Robin(np.add, np.add)).u, 1)
    with pytest.raises(ValueError, match="another alpha"):
        solver.solve(F, bc=vm.Robin(np.multiply))
    with pytest.raises(ValueError, match="Only the values can change"):
        vm.Multigrid(vm.Poisson(F.shape, bc="open")).solve(F, bc="dirichlet")


@pytest.mark.parametrize(
    "options",
    [
        {"spacing": (np.arange(1, 8), 1)},
        {"geometry": "axisymmetric", "bc": ON_AXIS},
        {"fixed": BALL},
    ],
)
def test_the_prediction_says_where_it_does_not_apply(options):
    with pytest.raises(ValueError, match=r"No prediction applies.*measured_factor"):
        vm.Multigrid(vm.Poisson(F.shape, **options)).predicted_factor()


def test_a_gradient_needs_a_converged_solution_of_the_same_problem():
    solver = vm.Multigrid(vm.Poisson(F.shape))
    for solution, g, message in [
        (vm.solve(F), F, "another problem"),
        (solver.solve(F, maxiter=0, check=False), F, "not converged"),
        (solver.solve(F), F.T, "g has shape"),
        (solver.solve(F), F * np.nan, "g is NaN"),
        (F, F, "what solve"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            solver.vjp(solution, g)
