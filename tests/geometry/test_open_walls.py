import numpy as np
import pytest
from scipy import special
from scipy.sparse.linalg import spsolve

import vankamg as vm
from tests.geometry.test_orders import both_centerings, fitted_order
from tests.reference import relative_error


@both_centerings
@pytest.mark.parametrize("ndim", [2, 3])
def test_a_gaussian_charge_off_the_centre_is_of_second_order(ndim, centering):
    sizes, errors, width, k = [24, 36, 54], [], 0.2, 2.5
    for n in sizes:
        grid = {"origin": -1, "extent": (2, 2.2, 2.1)[:ndim], "centering": centering, "bc": "open"}
        problem = vm.Poisson((n, n + 6, n)[:ndim], coefficient=k, **grid)
        points = np.meshgrid(*problem.coordinates, indexing="ij")
        r = np.sqrt(sum((x - c) ** 2 for x, c in zip(points, (0.21, -0.13, 0.3), strict=False)))
        f = np.exp(-((r / width) ** 2)) / (np.pi * width**2) ** (ndim / 2)
        exact = special.erf(r / width) / (4 * np.pi * k * r)
        if ndim == 2:
            exact = -(np.log(r) + special.exp1((r / width) ** 2) / 2) / (2 * np.pi * k)
        errors.append(relative_error(vm.Multigrid(problem).solve(f).u, exact))
    assert fitted_order(sizes, errors) >= 1.8


def test_a_charge_in_a_corner_has_the_lattice_s_known_potentials():
    f = np.zeros((3, 4, 5))
    f[0, 0, 0] = 1
    watson = 0.505462019717326 / 2
    assert vm.solve(f, bc="open").u[0, 0, :2] == pytest.approx([watson, watson - 1 / 6], 1e-9)
    u = vm.solve(f[0], bc="open").u
    assert u[0, 0] - u[[0, 1], [1, 1]] == pytest.approx([1 / 4, 1 / np.pi], 1e-9)


@pytest.mark.parametrize("shape", [(1, 1), (7, 600), (40, 3), (1, 5, 1), (9, 4, 13)])
def test_the_answer_does_not_depend_on_where_the_walls_are(shape, rng):
    f, options = rng.standard_normal(shape), {"spacing": (1e-3, 3e-3, 2e-3)[: len(shape)]}
    options |= {"bc": "open", "rtol": 1e-11}
    wide = vm.solve(np.pad(f, (2, 5)), **options).u
    assert relative_error(vm.solve(f, **options).u, wide[(slice(2, -5),) * f.ndim]) < 1e-8


def test_cells_fill_the_extent():
    problem = vm.Poisson((4, 2), extent=2, origin=-1, centering="cell", bc="open")
    assert np.allclose(problem.coordinates[0], [-0.75, -0.25, 0.25, 0.75])


@pytest.mark.usefixtures("as_if_large")
def test_residuals_fluxes_and_the_error_are_those_of_the_whole_problem(rng):
    f = rng.random((150, 140))
    problem = vm.Poisson(f.shape, 0.5, bc="open")
    solver, rhs = vm.Multigrid(problem), problem.rhs(f)
    exact = spsolve(problem.matrix(), rhs).reshape(f.shape)
    rough = solver.solve(f, maxiter=1, check=False)
    assert not rough.converged
    assert rough.residuals[-1] == pytest.approx(np.linalg.norm(problem.residual(rough.u, f)), 1e-3)
    assert 0.1 < rough.error / relative_error(rough.u, exact) < 10
    solution = solver.solve(f, rtol=1e-12)
    assert np.allclose(sum(np.diff(solution.flux(a), axis=a) for a in (0, 1)) / 0.5, f, atol=1e-5)
    assert relative_error(solver.fmg(f).u, exact) < 1e-3
    assert solver.solve(f.astype(np.float32)).u.dtype == np.float32
