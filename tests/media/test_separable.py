"""Direct solves by transforms and tridiagonals, against sparse factors."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vankamg as vm
from tests.reference import relative_error

WALLS = [vm.Dirichlet(1.0), vm.Neumann(0.0), vm.Robin(2.0, 1.0)]
GEOMETRIES = {1: ["axisymmetric"], 2: ["axisymmetric", "polar", "latlon"], 3: ["polar"]}


def layered(seed):
    """Any axis may be stretched, and k and the shift vary along one."""
    rng = np.random.default_rng(seed)
    shape = tuple(int(size) for size in rng.integers(2, 12, rng.integers(1, 4)))
    geometry = rng.choice(["cartesian", "cartesian", *GEOMETRIES[len(shape)]])
    is_flat = geometry == "cartesian"
    bc = [
        "periodic" if rng.random() < 0.25 and (axis or is_flat) else tuple(rng.choice(WALLS, 2))
        for axis in range(len(shape))
    ]
    spacing = [rng.uniform(0.02, 0.1, size) if rng.random() < 0.4 else 0.05 for size in shape]
    profile = [shape[0]] + [1] * (len(shape) - 1)
    if is_flat:
        profile = np.where(np.arange(len(shape)) == rng.integers(len(shape)), shape, 1)
    layers = tuple(np.exp(rng.normal(size=profile)) for _ in shape)
    k, shift = [2.0, layers[0], layers][rng.integers(3)], rng.random(profile) * rng.integers(2)
    if any(WALLS[2] in pair for pair in bc if pair != "periodic"):
        k = 2.0  # or alpha / k would vary along that wall
    if geometry != "cartesian" and len(shape) > 1:
        bc[1:] = ["neumann" if WALLS[2] in tuple(pair) else pair for pair in bc[1:]]
    origin = [0.3] + [0] * (len(shape) - 1)
    return vm.Poisson(shape, spacing, "cell", bc, k, shift, geometry=geometry, origin=origin)


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_one_iteration_agrees_with_a_factorisation(seed):
    problem = layered(seed)
    f = np.random.default_rng(seed).standard_normal(problem.shape)
    solver = pickle.loads(pickle.dumps(vm.Multigrid(problem, accel="direct")))
    solution, exact = (s.solve(f, balance=True) for s in (solver, vm.Multigrid(problem, levels=1)))
    assert solution.iterations == 1
    assert relative_error(solution.u, exact.u) < 1e-10


@pytest.mark.parametrize("centering", ["vertex", "cell"])
@pytest.mark.parametrize("low", WALLS[:2])
@pytest.mark.parametrize("high", [*WALLS[:2], "periodic"])
def test_every_fast_transform_beside_layers(rng, centering, low, high):
    bc = ["periodic" if high == "periodic" else (low, high), "dirichlet"]
    problem = vm.Poisson((21, 18), 0.1, centering, bc, 1 + rng.random((1, 18)))
    f, solver = rng.standard_normal(problem.shape), vm.Multigrid(problem, accel="direct")
    residual = problem.matrix() @ solver.solve(f).u.ravel() - problem.rhs(f)
    assert np.abs(residual).max() < 1e-11 * np.abs(problem.rhs(f)).max()


def channel(**others):
    widths = np.diff(np.tanh(np.linspace(-2.5, 2.5, 41)))
    bc = ["periodic", "neumann", "periodic"]
    return vm.Poisson((32, 40, 24), (0.1, widths, 0.1), "cell", bc, **others)


def test_a_channel_is_direct_by_default_and_a_large_box_is_not(rng):
    f, solver = rng.standard_normal((32, 40, 24)), vm.Multigrid(channel())
    solution, cycled = (
        s.solve(f, balance=True) for s in (solver, vm.Multigrid(channel(), accel="cg"))
    )
    assert (solver.options["accel"], solution.iterations) == ("direct", 1)
    assert cycled.iterations > 1
    assert solution.error < 1e-9
    assert relative_error(solution.u, cycled.u) < 1e-6
    assert np.array_equal(
        vm.Multigrid(channel(), **solver.options).solve(f, balance=True).u, solution.u
    )
    assert vm.Multigrid(vm.Poisson((400, 400))).options["accel"] != "direct"


def test_a_direct_solver_still_has_a_cycle_to_measure(rng):
    solver = vm.Multigrid(channel(shift=1.0))
    assert 0 < solver.measured_factor() < 1
    assert np.isfinite(solver.aspreconditioner() @ rng.standard_normal(32 * 40 * 24)).all()


def test_stiff_layers_are_refined_and_judged_like_any_answer(rng):
    k = np.where(np.arange(90) % 30 < 3, 1e-10, 1.0)
    problem = vm.Poisson(
        (70, 90), centering="cell", bc=["neumann", (WALLS[0], vm.Dirichlet(0))], coefficient=k[None]
    )
    solution, resistance = vm.Multigrid(problem).solve(0.0), np.cumsum(1 / k) - 0.5 / k
    assert np.abs(solution.u - (1 - resistance / np.sum(1 / k))).max() < 1e-6


@pytest.mark.parametrize(
    ("medium", "reason"),
    [
        ({"coefficient": 1 + np.eye(12)}, "coefficient"),
        ({"shift": np.eye(12)}, "shift"),
        ({"active": np.eye(12) == 0}, "solid"),
        ({"fixed": np.eye(12) > 0}, "fixed"),
    ],
)
def test_the_refusal_says_why_and_its_advice_works(medium, reason):
    problem = vm.Poisson((12, 12), **medium)
    with pytest.raises(ValueError, match=f"needs a separable problem, but .*{reason}.*levels=1"):
        vm.Multigrid(problem, accel="direct")
    assert vm.Multigrid(problem, levels=1).solve(1.0).iterations == 1
