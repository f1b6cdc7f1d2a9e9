"""Complex media, full tensors and eigenmodes, and a damped Helmholtz problem inside pyamg."""

import functools

import numpy as np
import pyamg
import pytest
from scipy import sparse
from scipy.sparse.linalg import eigsh

import vankamg as vm
from benchmarks import hypre, media, peers
from benchmarks.measuring import Case, label, race, random_source, shrunk, timed, typed
from tests.complex_and_tensors.hybrid import tilted

CUBE = (128,) * 3
# Each real medium, and the complex coefficient that goes with its k.
COMPLEX = {
    "smooth": (media.smooth, lambda k: k + 1j),
    "bubbles": (media.bubbles, lambda k: np.where(k > 1, k, 1j)),
}
PYAMG = {
    "Ruge-Stüben": pyamg.ruge_stuben_solver,
    "aggregation": pyamg.smoothed_aggregation_solver,
    "aggregation, by strength": functools.partial(
        pyamg.smoothed_aggregation_solver, strength=("symmetric", {"theta": 0.08})
    ),
}


@pytest.mark.parametrize("name", COMPLEX)
def test_a_complex_medium_beside_the_real_one(report, name):
    build, complex_of = COMPLEX[name]
    real = build(CUBE)
    case = real._replace(
        options=real.options | {"coefficient": complex_of(real.options["coefficient"])}
    )
    ours, plain = race(3, ours=case.solve, plain=real.solve).values()
    case.check(ours.result.u)
    report.target(f"Steps, complex {case.name}", ours.result.iterations, at_most=30)
    report.target(f"Time, complex {case.name} over real", ours.seconds / plain.seconds, at_most=12)


@pytest.mark.parametrize(("anisotropy", "target"), [(10, 3), (100, 1)])
@pytest.mark.parametrize("shape", [(1000,) * 2, (100,) * 3], ids=typed)
def test_a_rotated_tensor(report, shape, anisotropy, target):
    shape = shrunk(shape)
    options = {"centering": "cell", "coefficient": vm.FullTensor(tilted(len(shape), anisotropy))}
    case = Case(f"anisotropy {anisotropy}, {label(shape)}", random_source(shape), options)
    ours = race(3, ours=case.solve)["ours"]
    case.check(ours.result.u)
    matrix, b = case.problem().matrix(), case.problem().rhs(case.f)
    runs = {
        name: timed(functools.partial(_in_cg, method, matrix, b)) for name, method in PYAMG.items()
    }
    best = min(runs, key=lambda name: runs[name].seconds)
    speed = runs[best].seconds / ours.seconds
    steps = f"{ours.result.iterations} / {runs[best].result}"
    report.row(
        "Tensors beside pyamg",
        {"Problem": case.name, "Speed": f"{speed:.2f}", "Steps": steps, "Its best": best},
    )
    report.target(f"Speed over pyamg, {case.name}", speed, at_least=target)
    if hypre.INSTALLED:
        speed = hypre.speed_over(report, "Tensors beside hypre", case)
        report.target(f"Speed over hypre, {case.name}", speed, at_least=2 if target > 1 else 1.5)


def _in_cg(method, matrix, b):
    history = []
    x = method(matrix).solve(b, tol=1e-8, accel="cg", maxiter=500, residuals=history)
    assert np.linalg.norm(b - matrix @ x) <= 2e-8 * np.linalg.norm(b)
    return len(history) - 1


def test_ten_modes_of_a_drum(report):
    shape, rim = shrunk((512, 512)), vm.LevelSet(lambda x, y: 1 - np.hypot(x, y))
    posed = functools.partial(vm.Poisson, shape, extent=2.0, origin=-1.0, fixed=rim)
    free = posed().free.ravel()
    matrix = posed().matrix()[free][:, free].tocsc()

    def well_ordered():
        inverse = sparse.linalg.LinearOperator(
            matrix.shape, peers.factorised(matrix).solve, dtype=float
        )
        return eigsh(matrix, 10, sigma=0, OPinv=inverse, tol=1e-6)

    runs = race(
        2,
        ours=lambda: vm.Multigrid(posed()).eigenmodes(10),
        by_default=lambda: eigsh(matrix, 10, sigma=0),
        at_its_best=well_ordered,
    )
    ours = runs.pop("ours")
    for name, run in runs.items():
        assert np.allclose(ours.result[0], np.sort(run.result[0]), 1e-6, 0)
        what = f"Ten modes of a drum, {label(shape)}: speed over `eigsh` {name.replace('_', ' ')}"
        report.target(what, run.seconds / ours.seconds, at_least=1)


@pytest.mark.parametrize(
    "shift", [-0.39 * (1 - 0.5j), -0.39 * (1 - 0.1j), -0.01 * (1 - 0.5j), 0.39j]
)
def test_a_shifted_laplacian_inside_pyamg(report, shift):
    shape = shrunk((200, 200))
    A = pyamg.gallery.poisson(shape, format="csr") + shift * sparse.eye(np.prod(shape))
    b = random_source(A.shape[0]) + 0j

    def solve(install):
        np.random.seed(0)  # noqa: NPY002  pyamg draws from the global generator
        ml, history = install(pyamg.smoothed_aggregation_solver(A.copy(), symmetry="symmetric")), []
        x = ml.solve(b, tol=1e-8, accel="gmres", maxiter=60, residuals=history)
        return len(history) - 1, np.linalg.norm(b - A @ x) / np.linalg.norm(b)

    runs = race(
        2,
        default=lambda: solve(lambda ml: ml),
        vertex=lambda: solve(vm.amg.install),
        element=lambda: solve(functools.partial(vm.amg.install, grid_shape=shape)),
    )
    cells = {
        name: f"{run.result[0]}, {run.result[1]:.0e}, {run.seconds:.2f}"
        for name, run in runs.items()
    }
    report.row("GMRES in pyamg: steps, true residual, seconds", {"Shift": f"{shift:.3g}", **cells})
