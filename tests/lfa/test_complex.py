import json

import numpy as np
import pyamg
import pytest
from scipy import sparse

import vankamg as vm
from vankamg.cli import main

HELMHOLTZ = -0.390625 * (1 - 0.5j)
SMOOTHERS = [vm.Vanka(), vm.Vanka("vertex"), vm.Jacobi(), vm.Mass(), vm.RedBlack(), vm.Line(1)]


@pytest.mark.parametrize(
    ("smoother", "shift", "omega", "smoothing", "two_grid"),
    [
        (vm.Vanka(), 1j / 256, 0.96, 0.2800, [0.280, 0.116, 0.082]),
        (vm.Vanka(), 1j, 0.9578, 0.2734, [0.273, 0.117, 0.076]),
        (vm.Vanka(), HELMHOLTZ, 0.9567, 0.3079, [0.308, 0.265, 0.260]),
        (vm.Vanka("vertex"), 4j, 0.8994, 0.2714, [0.271, 0.074, 0.023]),
        (vm.Jacobi(), 1j, 0.8, 0.5841, [0.584, 0.341, 0.199]),
    ],
)
def test_the_factors_of_an_independent_analysis(smoother, shift, omega, smoothing, two_grid):
    assert vm.lfa.optimal_omega(smoother, 2, shift=shift) == pytest.approx(omega, abs=2e-4)
    assert vm.lfa.smoothing_factor(smoother, 2, shift=shift) == pytest.approx(smoothing, abs=2e-4)
    found = [
        vm.lfa.two_grid_factor(smoother, 2, (count, 0), "rediscretized", shift=shift)
        for count in (1, 2, 3)
    ]
    assert found == pytest.approx(two_grid, abs=1.5e-3)


def circulant(stencil, size):
    return sum(weight * np.roll(np.eye(size), at, axis=1) for (at,), weight in stencil.items())


@pytest.mark.parametrize("ends", [(-1.3 + 0.2j, -0.7 - 0.2j), (-0.7 - 0.2j, -1.3 + 0.2j)])
def test_an_unsymmetric_complex_operator_agrees_with_its_periodic_matrices(ends):
    operator, size = {(-1,): ends[0], (0,): 2.2 + 0.5j, (1,): ends[1]}, 256
    A, M = (
        circulant(operator, size),
        circulant(vm.lfa.stencil(vm.Vanka(), 1, operator=operator), size),
    )
    P = circulant({(-1,): 0.5, (0,): 1, (1,): 0.5}, size)[:, ::2]
    cycle = (np.eye(size) - P @ np.linalg.solve(P.T @ A @ P, P.T @ A)) @ (
        np.eye(size) - 0.7 * M @ A
    )
    found = vm.lfa.two_grid_factor(vm.Vanka(omega=0.7), 1, operator=operator)
    assert found == pytest.approx(np.abs(np.linalg.eigvals(cycle)).max(), rel=1e-3)


@pytest.mark.parametrize("smoother", SMOOTHERS, ids=str)
def test_a_phase_changes_no_factor(smoother):
    turned = np.exp(2j) * np.array([[0, -1, 0], [-1, 4.1, -1], [0, -1, 0]])
    for factor in (vm.lfa.smoothing_factor, vm.lfa.two_grid_factor, vm.lfa.multigrid_factor):
        expected = factor(smoother, 2, shift=0.1)
        assert factor(smoother, 2, operator=turned) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vm.lfa.smoothing_factor(vm.Optimal(), 2, shift=1j), "a real one"),
        (lambda: vm.lfa.stencil(vm.Vanka(), 2, shift=1j, exact=True), "leave exact out"),
        (lambda: vm.lfa.smoothing_factor(vm.Vanka(), 2, shift=-1), "imaginary part"),
        (lambda: vm.lfa.smoothing_factor(vm.Vanka(), 2, shift=complex(0, np.inf)), "finite"),
        (lambda: vm.lfa.smoothing_factor(vm.Jacobi(), 1, operator=[-1j, 1j, -1j]), "not elliptic"),
    ],
)
def test_what_has_no_analysis_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_command_takes_a_complex_shift(capsys, tmp_path):
    assert (
        main(["lfa", "element", "--shift=1j", "--sweeps", "1", "--plot", str(tmp_path / "a.png")])
        == 0
    )
    assert "0.273" in capsys.readouterr().out
    assert main(["lfa", "jacobi", "--shift=-1+4j", "--sweeps", "1", "--json"]) == 0
    [centre] = json.loads(capsys.readouterr().out)["weights"]
    assert complex(centre["weight"], centre["imaginary"]) == pytest.approx(1 / (3 + 4j))


@pytest.mark.parametrize("shift", [1j / 256, HELMHOLTZ])
@pytest.mark.parametrize("smoother", [*SMOOTHERS[:4], vm.Line(1, "jacobi")], ids=str)
def test_pyamg_gets_the_analysiss_omega(smoother, shift):
    A = pyamg.gallery.poisson((40, 40), format="csr") + shift * sparse.eye(1600)
    relax = vm.amg.smoother(A, smoother, grid_shape=(40, 40))
    assert relax.omega == pytest.approx(vm.lfa.optimal_omega(smoother, 2, shift=shift), abs=2e-3)


def test_the_optimal_stencil_keeps_its_strength_under_a_slight_complex_shift():
    A, errors = pyamg.gallery.poisson((40, 40), format="csr"), []
    for matrix in (A, A + 1e-4j * sparse.eye(1600)):
        x = np.random.default_rng(0).standard_normal(1600).astype(matrix.dtype)
        vm.amg.smoother(matrix, vm.Optimal(), grid_shape=(40, 40))(matrix, x, 0 * x)
        errors.append(x)
    assert np.allclose(*errors, atol=0.02)
