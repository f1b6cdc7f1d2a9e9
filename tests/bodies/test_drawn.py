"""Drawn problems with bodies: against an assembly, differences, and their own conservation."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve

import vankamg as vm
from tests.bodies.shapes import ball, drawn, mesh
from tests.routes import forced

SEEDS = st.integers(0, 2**32)


def is_floating(body):
    return isinstance(body.condition, vm.Floating)


def is_conductor(body):
    return isinstance(body.condition, vm.Floating | vm.Dirichlet)


@settings(max_examples=40)
@given(SEEDS, st.booleans())
def test_flows_balance_and_a_survey_is_reciprocal(seed, is_complex):
    shape, options = drawn(seed, is_complex=is_complex)
    problem, rng = vm.Poisson(shape, **options), np.random.default_rng(seed)
    solver, f = vm.Multigrid(problem), rng.standard_normal(shape)
    solution, (x, y) = solver.solve(f), mesh(problem)
    centres = [(0.58, 0.58), (0.58, 1.02), (1.02, 0.58), (1.02, 1.02)]
    for body, centre in zip(options["bodies"], centres, strict=False):
        if is_floating(body):
            assert solution.outflow(body) == pytest.approx(body.condition.total, abs=1e-6)
        around = (np.abs(x - centre[0]) < 0.22) & (np.abs(y - centre[1]) < 0.22)
        sources = ((f - options["shift"] * solution.u) * problem.volumes)[around & problem.free]
        expected = solution.outflow(around) - sources.sum()
        assert solution.outflow(body) == pytest.approx(expected, abs=1e-5)

    points = np.column_stack([rng.uniform(0.3, 1.3, 3), rng.choice([0.301, 0.8, 1.299], 3)])
    fields = [
        solver.solve(f + problem.source([at])).at(points) - solution.at(points) for at in points
    ]
    np.testing.assert_allclose(fields, np.transpose(fields), atol=1e-6)


@settings(max_examples=20)
@given(SEEDS, st.booleans())
def test_the_capacitances_are_the_outflows_under_unit_voltages(seed, is_complex):
    shape, options = drawn(seed, is_complex=is_complex)
    problem = vm.Poisson(shape, **options)
    places = [index for index, body in enumerate(options["bodies"]) if is_conductor(body)]
    if not places:
        with pytest.raises(ValueError, match="needs conductors"):
            vm.Multigrid(problem).capacitance()
        return

    def outflows(raised):
        bodies = problem.bodies
        for index in places:
            bodies[index] = vm.Body(bodies[index].where, vm.Dirichlet(1.0 * (index == raised)))
        solution = vm.Multigrid(problem.replace(bodies=bodies)).solve(0.0, rtol=1e-11)
        return np.array([solution.outflow(bodies[index]) for index in places])

    expected = np.transpose([outflows(index) - outflows(None) for index in places])
    np.testing.assert_allclose(vm.Multigrid(problem).capacitance(), expected, atol=1e-6)


@settings(max_examples=30)
@given(SEEDS)
def test_gradients_agree_with_differences(seed):
    shape, options = drawn(seed)
    problem, rng = vm.Poisson(shape, **options), np.random.default_rng(seed)
    solver, (f, g) = vm.Multigrid(problem), rng.standard_normal((2, *shape))
    gradient = solver.vjp(solver.solve(f, rtol=1e-12), g)

    def leaves(value):
        return (
            value.arrays
            if isinstance(value, vm.Faces)
            else value
            if type(value) is tuple
            else [value]
        )

    for name in {"f", "coefficient", "shift", "fixed_values"} & {"f", *options}:
        value = options.get(name, f)
        steps = [np.cos(40 * np.asarray(each)) for each in leaves(value)]

        def loss(size, name=name, value=value, steps=steps):
            moved = [each + size * step for each, step in zip(leaves(value), steps, strict=True)]
            moved = (
                vm.Faces(*moved)
                if isinstance(value, vm.Faces)
                else tuple(moved)
                if type(value) is tuple
                else moved[0]
            )
            changed = problem if name == "f" else problem.replace(**{name: moved})
            return np.vdot(
                g, vm.Multigrid(changed).solve(moved if name == "f" else f, rtol=1e-12).u
            )

        found = sum(map(np.vdot, leaves(getattr(gradient, name)), steps))
        assert found == pytest.approx((loss(1e-5) - loss(-1e-5)) / 2e-5, rel=1e-4, abs=1e-4), name


def assembled(k, f, labels, conditions, walls):
    """Solve on unit cells, with one unknown for each floating body. `walls` is Robin's alpha."""
    numbers = np.arange(k.size).reshape(k.shape)
    for label, condition in conditions.items():
        if isinstance(condition, vm.Floating):
            numbers[labels == label] = numbers[labels == label][0]
    kinds = np.vectorize(lambda label: type(conditions.get(label)).__name__)(labels)
    A, b, is_solid = (
        sp.lil_array((k.size,) * 2, dtype=k.dtype),
        np.zeros(k.size, k.dtype),
        kinds == "Robin",
    )
    for cell in zip(*np.nonzero(~is_solid), strict=True):
        row, own = numbers[cell], conditions.get(labels[cell])
        b[row] += (
            f[cell] if own is None else getattr(own, "total", 0) / np.sum(labels == labels[cell])
        )
        for step in (*np.eye(k.ndim, dtype=int), *-np.eye(k.ndim, dtype=int)):
            other = tuple(np.add(cell, step))
            is_beyond = not all(0 <= i < n for i, n in zip(other, k.shape, strict=True))
            if is_beyond or is_solid[other]:
                film = vm.Robin(walls) if is_beyond else conditions[labels[other]]
                gain = 1 / (1 + film.alpha / (2 * k[cell]))
                A[row, row] += gain * film.alpha
                b[row] += gain * film.value
            elif numbers[other] != row:
                A[row, row] += (conductance := 2 / (1 / k[cell] + 1 / k[other]))
                A[row, numbers[other]] -= conductance
    for row in np.flatnonzero(
        is_solid | (kinds == "Dirichlet") | (numbers != np.arange(k.size).reshape(k.shape))
    ):
        A[[row]], A[row, row] = 0, 1
        b[row] = conditions[labels.flat[row]].value if kinds.flat[row] == "Dirichlet" else 0
    return spsolve(A.tocsc(), b)[numbers]


@pytest.mark.parametrize("route", [None, "as if large"])
@pytest.mark.parametrize("medium", ["uniform", "rough", "complex"])
@pytest.mark.parametrize("shape", [(23, 18), (12, 9, 5)])
def test_masks_agree_with_an_assembly(rng, shape, medium, route):
    labels, k = np.zeros(shape, int), np.exp(rng.uniform(-3, 3, shape) * (medium != "uniform"))
    labels[1:3, 1:4], labels[5:7, :3], labels[9:11, 2:5], labels[2:8, 4:8], labels[4, 6:] = range(
        1, 6
    )
    k = k * np.exp(1j * rng.random(shape)) if medium == "complex" else k
    kinds = (
        vm.Floating(3.0),
        vm.Floating(-1.0),
        vm.Dirichlet(2.0),
        vm.Robin(0.7, 2),
        vm.Robin(0, -1),
    )
    conditions, f = dict(enumerate(kinds, 1)), rng.standard_normal(shape)
    bodies = [vm.Body(labels == label, condition) for label, condition in conditions.items()]
    with forced(route) if route else np.errstate():
        solution = vm.solve(f, coefficient=k, centering="cell", bc=vm.Robin(0.1), bodies=bodies)
    expected = assembled(k, f, labels, conditions, 0.1)
    assert np.abs(solution.u - expected).max() < 1e-6 * np.abs(expected).max()
    for label, body in enumerate(bodies[:3], 1):
        assert solution.outflow(labels == label) == pytest.approx(solution.outflow(body), abs=1e-5)
    assert solution.outflow(labels == 4) == pytest.approx(solution.outflow(bodies[3]), abs=1e-5)


@pytest.mark.parametrize("form", ["function", "array", "mask"])
@pytest.mark.parametrize("name", ["fixed", "active"])
def test_a_body_is_the_same_as_fixed_or_active(rng, form, name):
    plain, shape = vm.Poisson((20, 24), coefficient=rng.uniform(1, 2, (20, 24))), ball(5.3, 9, 11.2)
    phi, f = shape.phi(*mesh(plain)), rng.standard_normal(plain.shape)
    shape = {"function": shape, "array": vm.LevelSet(phi), "mask": phi <= 0}[form]
    old = {"fixed": shape, "fixed_values": 2.0}
    if name == "active":
        old = {"active": ~shape if form == "mask" else shape}
    body = vm.Body(shape, vm.Dirichlet(2.0) if name == "fixed" else "neumann")
    one, other = plain.replace(**old), plain.replace(bodies=[body])
    assert not (one.matrix() != other.matrix()).nnz
    np.testing.assert_array_equal(one.rhs(f), other.rhs(f))


@pytest.mark.parametrize("weak", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("offset", [0.0, 1e5])
def test_floating_bodies_behind_weak_walls_have_their_values_and_fluxes(
    weak, offset, at_either_size
):
    k, x = np.ones((60, 40)), np.arange(60)[:, None] + np.zeros(40)
    k[5:8], k[50:52] = weak, weak
    bodies = [vm.Body((x >= at) & (x < at + 3), vm.Floating()) for at in (15, 30, 40)]
    bc = [(vm.Dirichlet(offset + 1), vm.Dirichlet(offset)), "neumann"]
    solution = vm.solve(0 * k, coefficient=k, centering="cell", bc=bc, bodies=bodies)
    resistances = np.where(np.isin(x[:, 0], [16, 31, 41]), 0, 1 / k[:, 0])
    resistances[[15, 17, 30, 32, 40, 42]] = 0.5  # a mask's value holds at its cells' centres
    flux = 1 / resistances.sum()
    expected = offset + 1 - flux * resistances[:31].sum()
    assert solution.u[31, 7] == pytest.approx(expected, abs=1e-6 * (offset + 1))
    np.testing.assert_allclose(solution.flux(0)[[0, 10, 25, 45, 60]], flux, 1e-4)


def test_isolated_floating_bodies_carry_a_current_between_them(rng):
    x = np.arange(20)[:, None] + np.zeros(6)
    ends = [vm.Body(x == 0, vm.Floating(3.0)), vm.Body(x == 19, vm.Floating(-3.0))]
    solver = vm.Multigrid(problem := vm.Poisson(x.shape, None, "cell", "neumann", bodies=ends))
    solution = solver.solve(0.0)
    np.testing.assert_allclose(solution.u, 0.5 * (9.5 - x), atol=1e-7)
    np.testing.assert_allclose(solution.flux(0)[1:-1], 0.5, 1e-6)
    np.testing.assert_allclose(solver.capacitance(), np.array([[6, -6], [-6, 6]]) / 19, 1e-8)
    with pytest.raises(ValueError, match=r"add up to zero.*108.*balance=True"):
        solver.solve(1.0)
    np.testing.assert_allclose(solver.solve(1.0, balance=True).u, solution.u, atol=1e-6)

    f, g, step = rng.standard_normal((3, *x.shape))
    gradient = solver.vjp(solver.solve(f, balance=True), g)
    losses = [np.vdot(g, solver.solve(each, balance=True).u) for each in (f + step, f)]
    assert np.vdot(gradient.f, step) == pytest.approx(losses[0] - losses[1], 1e-6)
    alone = vm.Multigrid(problem.replace(bodies=[vm.Body(x == 3, vm.Floating())]))
    assert not alone.capacitance().any()
    assert not alone.solve(0.0).u.any()


def test_a_floating_solve_takes_what_any_solve_does(rng, at_either_size):
    body = vm.Body(ball(4.2, 10, 12), vm.Floating(2.0))
    solver, f = vm.Multigrid(vm.Poisson((30, 25), bodies=[body])), rng.standard_normal((30, 25))
    seen = []
    solution = solver.solve(f, callback=seen.append)
    assert len(seen) == solution.iterations
    np.testing.assert_allclose(seen[-1], solution.u, atol=1e-6)
    assert solver.solve(f, u0=solution, atol=1e-5).iterations == 0
    single = solver.solve(f.astype(np.float32))
    assert single.u.dtype == single.at([[3, 4]]).dtype == np.float32
    for other in (single, solver.fmg(f), pickle.loads(pickle.dumps(solver)).solve(f)):
        np.testing.assert_allclose(other.u, solution.u, atol=1e-5)
        assert pickle.loads(pickle.dumps(other)).outflow(body) == pytest.approx(2.0, 1e-4)
    np.testing.assert_array_equal(solver.solve(f).u, solution.u)
    with pytest.raises(vm.ConvergenceError, match="raise maxiter") as caught:
        solver.solve(f, maxiter=0)
    assert not caught.value.solution.converged


def test_a_full_tensor_takes_masks_and_parts_of_sides(rng):
    x, y = np.indices((14, 12))
    bodies = [vm.Body((x == 4) & (y > 5), vm.Floating(1.0)), vm.Body((x == 9) & (y < 4), "neumann")]
    bc = [(vm.Where(y[0] < 5, vm.Dirichlet(2.0), vm.Robin(0.5, 1.0)), "dirichlet"), "neumann"]
    options, f = {"centering": "cell", "bc": bc, "bodies": bodies}, rng.standard_normal(x.shape)
    full = vm.solve(f, coefficient=vm.FullTensor(np.diag([2.0, 0.5])), **options)
    np.testing.assert_allclose(full.u, vm.solve(f, coefficient=(2.0, 0.5), **options).u, atol=1e-6)
    turned = vm.solve(f, coefficient=vm.FullTensor([[2.0, 0.7], [0.7, 0.5]]), **options)
    assert turned.outflow(bodies[0].where) == pytest.approx(1.0, 1e-5)


def test_level_sets_of_unlike_slopes_and_forms_leave_each_other_alone():
    wire, rod, grid = ball(0.2, 0.3, 0.3), ball(0.15, 0.7, 0.7), vm.Poisson((40, 40), extent=1.0)
    plate = vm.LevelSet(lambda x, y: np.abs(x - 0.81) - 0.002) & ball(0.2, 0.8, 0.25)

    def solved(first, second):
        bodies = [vm.Body(first, vm.Robin(2.0, 3.0)), vm.Body(second, vm.Neumann(1.0))]
        return (
            vm.Multigrid(grid.replace(bodies=[*bodies, vm.Body(plate, vm.Dirichlet(1.0))]))
            .solve(0.0)
            .u
        )

    faint = vm.LevelSet(1e-9 * rod.phi(*mesh(grid)))
    np.testing.assert_allclose(solved(wire, faint), solved(wire, rod), atol=1e-6)
    both = plate | vm.LevelSet(wire.phi(*mesh(grid)))
    found, expected = (grid.replace(fixed=each, fixed_values=1.0) for each in (both, plate | wire))
    np.testing.assert_allclose(
        *(vm.Multigrid(each).solve(0.0).u for each in (found, expected)), atol=2e-3
    )
