"""The kernel that forms a large medium's operator, against an assembly cell by cell."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vankamg as vm
from tests.reference import Case, relative_error
from tests.routes import forced
from vankamg.equations.poisson.problem import discretisation_of


def drawn(seed):
    rng = np.random.default_rng(seed)
    shape = (*rng.integers(1, 6, rng.integers(1, 3)).tolist(), int(rng.integers(8, 26)))
    sides = [vm.Dirichlet(), vm.Neumann(), vm.Robin(2.0)]
    bc = [
        (vm.Periodic(),) * 2 if rng.random() < 0.3 else tuple(rng.choice(sides, 2)) for _ in shape
    ]
    faces = [rng.random([n + (a == b) for b, n in enumerate(shape)]) for a in range(len(shape))]
    for axis, each in enumerate(faces):
        np.moveaxis(each, axis, 0)[-1] = each.take(0, axis)
    kinds = [3.0, rng.random(shape), tuple(rng.random(shape) for _ in shape), vm.Faces(*faces)]
    active = rng.random(shape) < rng.choice([0.8, 1.0])
    options = {"coefficient": kinds[seed % 4], "active": active}
    options["shift"] = [0.0, 0.3, rng.random(shape)][rng.integers(3)]
    if rng.random() < 0.5:
        options["fixed"] = active & (rng.random(shape) < 0.2)
    return Case(
        shape, tuple(rng.uniform(0.5, 2, len(shape))), ["cell", "vertex"][seed % 3 > 1], bc, options
    )


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_couplings_and_residuals_are_those_of_the_assembly(seed):
    case = drawn(seed)
    expected = case.assemble(case.source())[0]
    with forced("as if large"):
        equations = discretisation_of(case.problem())
        assert equations._compiled
        assert relative_error(equations.matrix().toarray(), expected.toarray()) < 1e-14
        free = True if equations.free is None else equations.free.ravel()
        u, rhs = np.random.default_rng(seed).standard_normal((2, expected.shape[0])) * free
        residual = rhs - expected @ u
        for kind, bound in ((np.float64, 1e-13), (np.float32, 1e-7)):
            norm = equations.residual_into(rhs, u, out := np.empty(len(u), kind), 2.0)
            assert relative_error(out, 2 * residual) < bound
            assert norm == pytest.approx(np.linalg.norm(residual))


@pytest.mark.parametrize("geometry", ["cartesian", "axisymmetric", "polar"])
@pytest.mark.parametrize("role", ["fixed", "active"])
def test_stretched_grids_and_curved_bodies_give_the_matrix_that_numpy_forms(rng, geometry, role):
    shape = (7, 13)
    options = {"spacing": [rng.uniform(0.02, 0.1, n) for n in shape], "geometry": geometry}
    options |= {role: vm.LevelSet(rng.random(shape) - 0.2), "coefficient": rng.random(shape)}
    options |= {"centering": "cell", "shift": 0.5, "bc": [("neumann", "dirichlet"), "periodic"]}
    expected = vm.Poisson(shape, **options).matrix().toarray()
    with forced("as if large"):
        assert relative_error(vm.Poisson(shape, **options).matrix().toarray(), expected) < 1e-14
