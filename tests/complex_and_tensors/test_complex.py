import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import gmres, spsolve

import vankamg as vm
from tests.geometry.drawn import problems
from tests.media.samples import porous, smooth_noise
from tests.reference import boxes, relative_error
from vankamg.inputs.kept import mapped


def noise(rng, shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def turned(wall, phase):
    name = {vm.Neumann: "flux", vm.Periodic: None}.get(type(wall), "value")
    return dataclasses.replace(wall, **{name: phase * getattr(wall, name)}) if name else wall


@pytest.mark.usefixtures("at_either_size")
@settings(max_examples=30)
@given(boxes(), st.integers(0, 2**32))
def test_drawn_problems_agree_with_an_independent_assembly(case, seed):
    rng, shape = np.random.default_rng(seed), case.shape
    sign, turn = rng.choice([1j, -1j]), rng.choice([1, np.exp(2j * np.pi * rng.random())])

    def value():
        real, imaginary = 10 ** rng.uniform(-2, 2, (2, *shape * rng.integers(2)))
        return turn * [real, sign * imaginary, real + sign * imaginary][rng.integers(3)]

    def with_alpha(wall):
        if not isinstance(wall, vm.Robin):
            return wall
        return vm.Robin(wall.alpha * turn * sign ** rng.random(), wall.value)

    active = rng.random(shape) < rng.choice([0.8, 1])
    case.bc = [tuple(with_alpha(turned(wall, 0.6 - 0.8j)) for wall in pair) for pair in case.bc]
    case.options = {
        "coefficient": [value(), tuple(value() for _ in shape)][rng.integers(2)],
        "shift": value() * rng.integers(2),
        "active": active,
        "fixed": active & (rng.random(shape) < 0.05),
        "fixed_values": noise(rng, shape),
    }
    problem, f = case.problem(), noise(rng, shape)
    matrix, b, volumes, _ = case.assemble(f)
    assert np.allclose(problem.matrix().toarray(), matrix.toarray(), 1e-11, 0)
    assert np.allclose(problem.rhs(f), b, 1e-11, 1e-12)
    left = (b - matrix @ f.ravel()) / volumes
    assert relative_error(problem.residual(f, f).ravel(), left) < 1e-11
    assert relative_error(vm.Multigrid(problem).solve(f, balance=True).u, case.solve(f)) < 1e-5


@pytest.mark.usefixtures("at_either_size")
@settings(max_examples=30)
@given(problems())
def test_every_geometry_continues_its_real_equations(drawn):
    """A step along the imaginary axis gives the derivative that real steps do."""
    (shape, options), f = drawn, 1.0
    options = options | {"shift": options["shift"] + 0.5}

    def posed(step):
        k = mapped(lambda k, _: k + step * k**2, options["coefficient"])
        return vm.Poisson(
            shape, **options | {"coefficient": k, "shift": options["shift"] * (1 + 2 * step)}
        )

    for measure in (lambda problem: problem.matrix().toarray(), lambda problem: problem.rhs(f)):
        slope = (measure(posed(1e-5)) - measure(posed(-1e-5))) / 2e-5
        assert np.allclose(
            measure(posed(1e-9j)).imag / 1e-9, slope, 1e-5, 1e-6 * np.abs(slope).max() + 1e-9
        )

    problem = posed(2j)
    solution = vm.Multigrid(problem).solve(f, rtol=1e-11)
    assert (
        relative_error(solution.u.ravel(), spsolve(problem.matrix().tocsc(), problem.rhs(f))) < 1e-7
    )
    net = problem.divergence(*map(solution.flux, range(len(shape))))
    left = (f - net - options["shift"] * (1 + 4j) * solution.u) * problem.volumes
    assert np.abs(left[problem.free]).max(initial=0) < 1e-6


@pytest.mark.parametrize("k", [1.0, np.where(np.arange(120) % 30 < 9, 100, 1j)[:, None]])
def test_a_travelling_wave_whose_square_sums_to_zero_is_solved(k):
    f = np.exp(2j * np.pi * np.arange(100) / 100) * np.ones((120, 1))
    problem = vm.Poisson(f.shape, bc=["dirichlet", "periodic"], coefficient=k, shift=0.01j)
    solution = vm.Multigrid(problem).solve(f)
    assert relative_error(solution.u.ravel(), spsolve(problem.matrix().tocsc(), f.ravel())) < 1e-6


def test_a_straight_pore_has_de_levies_impedance():
    length, sigma, capacitance, omega = 2.0, 0.5, 3.0, 4.0
    solution = vm.solve(
        np.zeros((800, 3)),
        extent=(length, 1.0),
        centering="cell",
        bc=[(vm.Dirichlet(1.0), "neumann"), "neumann"],
        coefficient=sigma,
        shift=1j * omega * capacitance,
    )
    decay = np.sqrt(1j * omega * capacitance / sigma)
    assert 1 / solution.flux(0)[0].mean() == pytest.approx(
        1 / (sigma * decay * np.tanh(decay * length)), rel=1e-4
    )


def test_a_complex_laminate_has_the_harmonic_and_the_plain_mean(rng):
    layers = 10 ** rng.uniform(-3, 3, 40) + 1j * 10 ** rng.uniform(-3, 3, 40)
    image, means = np.tile(layers[:, None], 7), [1 / np.mean(1 / layers), layers.mean()]
    for axis, mean in enumerate(means):
        assert vm.transport.effective(image, axis).coefficient == pytest.approx(mean, rel=1e-6)
    assert vm.transport.tensor(image).tensor.diagonal() == pytest.approx(means, rel=1e-6)


def test_phases_and_their_interfaces_may_be_complex():
    labels, film = np.tile(np.repeat([1, 2], 5)[:, None], 4), 3 / 2j
    table = {"conductivity": {1: 2.0, 2: 1 + 4j}, "interface_resistance": {(1, 2): film}}
    expected = 10 / (5 / 2 + 5 / (1 + 4j) + film)
    assert vm.transport.effective(labels, **table).coefficient == pytest.approx(expected, rel=1e-6)
    with pytest.raises(ValueError, match=r"1 / interface_resistance must lie within.*conjugate"):
        vm.transport.effective(labels, **table | {"interface_resistance": {(1, 2): 1j}})


def test_phases_of_both_signs_are_solved_in_series():
    k, film = np.array([2 * np.exp(-0.002j), 0.1 * np.exp(0.02j)]), 3 * np.exp(0.5j)
    labels = np.tile(np.repeat([0, 1], 5)[:, None], 4)
    found = vm.transport.effective(k[labels])
    assert found.coefficient == pytest.approx(2 / np.sum(1 / k), rel=1e-6)
    assert np.allclose(found.solution.flux(0), 1 / np.sum(5 / k), 1e-6, 0)
    table = {"conductivity": dict(enumerate(k)), "interface_resistance": {(0, 1): film}}
    expected = 10 / (np.sum(5 / k) + film)
    assert vm.transport.effective(labels, **table).coefficient == pytest.approx(expected, rel=1e-6)
    expected = [10 / (np.sum(5 / k) + 2 * film), k.mean()]
    assert vm.transport.tensor(labels, **table).tensor.diagonal() == pytest.approx(expected, 1e-6)


@pytest.mark.parametrize("centering", ["vertex", "cell"])
@pytest.mark.parametrize("alpha", [3j, 2 - 1j, np.full(3, 1 + 1j), lambda x, y: 0 * y - 5j])
def test_a_surface_admittance_is_in_series_with_the_slab(alpha, centering):
    admittance = np.ravel(alpha(0, 0) if callable(alpha) else alpha)[0]
    bc = [(vm.Dirichlet(1.0), vm.Robin(alpha, 0.25 * admittance)), "neumann"]
    problem = vm.Poisson((20, 3), extent=(2, 1), centering=centering, bc=bc, coefficient=0.5)
    solution, current = vm.Multigrid(problem).solve(0.0, bc=bc), 0.75 / (2 / 0.5 + 1 / admittance)
    assert np.allclose(solution.flux(0), current, 1e-6, 0)
    assert np.allclose(solution.u.T, 1 - current * problem.coordinates[0] / 0.5, 1e-6, 0)
    assert ("alpha=2-1j" in repr(problem)) == (admittance == 2 - 1j)


def test_a_common_phase_changes_neither_the_answer_nor_the_iterations():
    k, f = np.where(smooth_noise((40, 30)) > 0, 1, 0.01j), np.ones((40, 30))
    upright = vm.solve(f, coefficient=k)
    for turn in np.exp(1j * np.array([-0.8, 1.0, 2.5, -2.0])):
        solution = vm.solve(turn * f, coefficient=turn * k)
        assert relative_error(solution.u, upright.u) < 1e-6
        assert abs(solution.iterations - upright.iterations) <= 1


@pytest.mark.parametrize("walls", ["faces", "voxels"])
def test_a_mask_of_one_complex_material_scales_the_real_result(walls):
    pore = porous((24, 24, 24))
    real = vm.transport.effective(pore, walls=walls)
    found = vm.transport.effective(pore.astype(int), walls=walls, conductivity={0: 0, 1: 2 - 1j})
    assert found.coefficient == pytest.approx((2 - 1j) * real.coefficient, rel=1e-6)
    assert found.tortuosity == pytest.approx(real.tortuosity, rel=1e-6)
    assert found.formation_factor == pytest.approx(real.formation_factor, rel=1e-6)
    pore[10] = False
    assert vm.transport.effective(pore * (2 - 1j), walls=walls).coefficient == 0


@pytest.mark.parametrize("bc", ["open", "periodic", vm.Dirichlet(lambda x, y: np.exp(1j * x))])
def test_complex_data_on_a_real_problem_is_solved_part_by_part(bc, rng):
    f, seen = noise(rng, (40, 30)), []
    f.imag *= 1e-3
    walls = [bc, bc]
    if isinstance(bc, vm.Dirichlet):
        walls = [vm.Dirichlet(lambda x, y, wave=wave: wave(x)) for wave in (np.cos, np.sin)]
    options = {"balance": True, "accel": "cg"}
    solution = vm.solve(f, bc=bc, callback=seen.append, **options)
    real, imaginary = (
        vm.solve(part, bc=own, **options) for part, own in zip((f.real, f.imag), walls, strict=True)
    )
    assert relative_error(solution.u, real.u + 1j * imaginary.u) < 1e-12
    # Complex fluxes are refined, so they are compared with solves that run to rounding.
    pairs = zip((f.real, f.imag), walls, strict=True)
    exact = [vm.solve(part, bc=own, rtol=1e-14, **options).flux(1) for part, own in pairs]
    assert relative_error(solution.flux(1), exact[0] + 1j * exact[1]) < 1e-11
    assert len(seen) == solution.iterations == max(real.iterations, imaginary.iterations)
    assert np.array_equal(seen[-1], solution.u)
    assert solution.residuals[-1] <= 1e-8 * solution.residuals[0]


@pytest.mark.parametrize("k", [1.0, 1 + 1j])
def test_a_floating_region_needs_balance_in_both_parts_but_not_in_rounding(k, rng):
    f, options = np.cos(np.arange(30) * np.pi / 15), {"bc": "periodic", "coefficient": k}
    assert vm.solve(f + 1e-17j * rng.random(30), **options).converged
    with pytest.raises(ValueError, match=r"The imaginary part of f sums.*balance=True"):
        vm.solve(f + 1e-3j, **options)
    assert abs(vm.solve(f + 1e-3j, balance=True, **options).u.mean()) < 1e-12


@pytest.mark.parametrize("k", [1.0, 1 + 1j])
def test_precision_guesses_and_failure_are_as_for_real_numbers(k, rng):
    f = noise(rng, (50, 40))
    solver = vm.Multigrid(vm.Poisson(f.shape, coefficient=k, shift=0.1), accel="cg")
    solution = solver.solve(f)
    rounded = solver.solve(f.astype(np.complex64))
    assert rounded.u.dtype == rounded.flux(0).dtype == np.complex64
    assert relative_error(rounded.u, solution.u) < 1e-6
    assert relative_error(solver.fmg(f).u, solution.u) < 0.3
    assert solver.solve(1.0001 * f, solution.u).iterations < solution.iterations
    for scale in (1e-200, 1e200):
        assert relative_error(solver.solve(scale * f).u / scale, solution.u) < 1e-6
    with pytest.raises(vm.ConvergenceError, match="raise maxiter") as failure:
        solver.solve(f, maxiter=1)
    assert 1e-6 < relative_error(failure.value.solution.u, solution.u) < 0.5
    with pytest.raises(ValueError, match=r"does not work with complex"):
        solver.vjp(solution, 1.0)


def test_scipys_operators_and_replace_follow(rng):
    k = np.exp(smooth_noise((40, 30))) + 1j
    problem, f = vm.Poisson(k.shape, coefficient=k, shift=0.1j), noise(rng, k.shape)
    operator, matrix, b = problem.aslinearoperator(), problem.matrix(), problem.rhs(f)
    assert operator.dtype == complex
    assert relative_error(operator.H @ b, matrix.conj().T @ b) < 1e-13
    x, info = gmres(operator, b, M=vm.Multigrid(problem).aspreconditioner(), rtol=1e-9)
    assert info == 0
    assert relative_error(x, spsolve(matrix.tocsc(), b)) < 1e-7
    k[...] = 0
    assert (problem.replace(bc="dirichlet").matrix() != matrix).nnz == 0
    assert problem.replace(coefficient=1.0, shift=0.0).matrix().dtype == float


def with_cell(value, others=1 + 1j):
    k = np.full((4, 5), others)
    k[2, 3] = value
    return k


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coefficient": with_cell(-2 + 1j)}, r"is -2\+1j at index \(2, 3\).*indefinite.*spsolve"),
        ({"shift": with_cell(-4.0, 0.0)}, r"-4.0 at index \(2, 3\).*Helmholtz.*spsolve"),
        ({"shift": -4 + 2j}, r"shift is -4\+2j, but coefficient is 1\. .*Helmholtz"),
        ({"coefficient": 1j, "bc": vm.Robin(1 - 1j)}, r"alpha on the .* is 1-1j.*resonate"),
        ({"coefficient": -1 + 1j, "bc": vm.Robin(2.0)}, r"alpha is real.*indefinite"),
        ({"coefficient": (np.exp(3j), np.exp(-3j)), "shift": 1.0}, "indefinite"),
        ({"bc": vm.Robin(lambda x, y: -x + 0j)}, "indefinite"),
        (
            {"coefficient": vm.FullTensor(np.eye(2)), "centering": "cell", "bc": vm.Robin(1j)},
            "real alphas",
        ),
        (
            {"coefficient": with_cell(1 - 2j)},
            r"\(0, 0\), but coefficient is 1-2j at index \(2, 3\)",
        ),
        ({"coefficient": (1, 1j), "shift": -1j}, r"coefficient\[1\] is 0\+1j, but shift.*one sign"),
        ({"coefficient": with_cell(complex(1, np.nan))}, r"coefficient is NaN at index \(2, 3\)"),
        (
            {
                "coefficient": vm.Faces(
                    np.exp(0.1j * np.arange(5) * np.pi * 1.25)[:, None] * [1], 1
                ),
                "bc": "periodic",
            },
            "one face",
        ),
        ({"coefficient": 1j, "bc": "open"}, "bc='open' does not work with complex values"),
    ],
)
def test_values_more_than_a_right_angle_apart_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        vm.Poisson((4, 5), **options)


def test_rounding_and_solids_do_not_leave_the_quadrant():
    k = with_cell(-5 - 5j, np.exp(-1.5j * np.pi))
    assert k[0, 0].real < 0
    solution = vm.solve(np.ones((4, 5)), coefficient=k, active=k.real > -1)
    assert relative_error(1j * solution.u, vm.solve(np.ones((4, 5)), active=k.real > -1).u) < 1e-8
