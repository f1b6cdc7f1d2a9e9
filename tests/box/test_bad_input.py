import numpy as np
import pytest

import vankamg as vm

F = np.ones((6, 7))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"spacing": -1}, ValueError, "spacing is -1"),
        ({"spacing": (1, 2, 3)}, ValueError, "spacing has 3 entries"),
        ({"spacing": 1, "extent": 1}, ValueError, "spacing and extent"),
        ({"spacing": 1e-200}, ValueError, "spacing"),
        ({"extent": 0}, ValueError, "extent is 0"),
        ({"shift": -0.5}, ValueError, "shift is -0.5"),
        ({"shift": -1 + 1j}, ValueError, "shift is -1.1j, but .* A negative real part"),
        ({"coefficient": np.nan}, ValueError, "coefficient is NaN"),
        ({"coefficient": (1, 2, 3)}, ValueError, "coefficient has 3 entries"),
        ({"centering": "node"}, ValueError, "centering is 'node'.*'cell'"),
        ({"bc": "free"}, ValueError, "bc has the entry 'free'.*'open'"),
        ({"bc": 0.0}, TypeError, "vm.Dirichlet"),
        ({"bc": ["neumann"] * 3}, ValueError, "bc has 3 entries"),
        ({"bc": [("periodic", "neumann"), "neumann"]}, ValueError, "one end of axis 0"),
        ({"bc": vm.Dirichlet(np.ones(7))}, ValueError, r"low boundary of axis 1 has shape \(7,\)"),
        (
            {"bc": vm.Dirichlet(lambda x, y: x * np.nan)},
            ValueError,
            "low.* of axis 0 is NaN",
        ),
        ({"bc": vm.Dirichlet(lambda x: x)}, TypeError, "one argument per axis"),
        ({"smoother": "vanka"}, TypeError, "smoother is 'vanka'"),
        ({"smoother": vm.Vanka([(0,), (1,)])}, ValueError, "dimension 1"),
        ({"cycle": "X"}, ValueError, "cycle is 'X'"),
        ({"sweeps": 2}, TypeError, r"\(pre, post\)"),
        ({"sweeps": (0, 0)}, ValueError, "at least one sweep"),
        ({"levels": 0}, ValueError, "levels is 0"),
        ({"accel": "gmres"}, ValueError, "accel is 'gmres'"),
        ({"coarse_operator": "rap"}, ValueError, "coarse_operator is 'rap'"),
        ({"rtol": -1}, ValueError, "rtol is -1"),
        ({"maxiter": 2.5}, TypeError, "maxiter"),
        ({"u0": np.ones(3)}, ValueError, "u0 has shape"),
        ({"u0": F * np.inf}, ValueError, r"u0 is inf at index \(0, 0\)"),
        ({"callback": 3}, TypeError, "callback"),
        ({"fixed_values": 1.0}, ValueError, "pass fixed="),
        ({"tol": 1e-3}, TypeError, "no keyword 'tol'.*rtol"),
    ],
)
def test_a_bad_option_is_named(options, error, message):
    with pytest.raises(error, match=message):
        vm.solve(F, **options)


@pytest.mark.parametrize(
    ("f", "error", "message"),
    [
        (F + complex(0, np.inf), ValueError, "f is inf at index"),
        (np.ones((2,) * 4), ValueError, "1, 2 or 3 dimensions"),
        (np.ones((0, 3)), ValueError, "non-empty"),
        ([[1, 2], [3]], ValueError, "f is not a rectangular"),
        (["a"], TypeError, "real numbers"),
        (np.ma.masked_equal([1, 2, 3], 2), ValueError, r"index \(1,\)"),
        (np.full(99, 3e38, np.float32), ValueError, "overflows float32"),
    ],
)
def test_a_bad_source_is_named(f, error, message):
    with pytest.raises(error, match=message):
        vm.solve(f)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("bc", ["dirichlet", "neumann"])
def test_a_source_that_is_not_finite_is_located(value, bc):
    f = F.copy()
    f[4, 2] = value
    with pytest.raises(ValueError, match=r"f is .* at index \(4, 2\)"):
        vm.solve(f, bc=bc)


def test_a_solver_refuses_another_shape_or_kind_of_boundary():
    solver = vm.Multigrid(vm.Poisson(F.shape))
    with pytest.raises(ValueError, match=r"f has shape \(7, 6\).*\(6, 7\)"):
        solver.solve(F.T)
    with pytest.raises(ValueError, match="Only the values can change"):
        solver.solve(F, bc="neumann")
    with pytest.raises(ValueError, match="axis is 2"):
        solver.solve(F).flux(2)


def test_an_impossible_shape_gives_the_memory_needed():
    with pytest.raises(ValueError, match=r"needs about \d+ PB of memory"):
        vm.Poisson((10**5,) * 3)
