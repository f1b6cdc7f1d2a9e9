"""The stopping rule's promise, on media large enough for every kind of level.

python -m tests.complex_and_tensors.test_promise FIRST STOP   judges those seeds
"""

import sys

import numpy as np
import pytest
from scipy import ndimage
from scipy.sparse.linalg import splu

import vankamg as vm
from tests.complex_and_tensors.hybrid import rotated, tilted
from tests.reference import relative_error

METHODS = [{}, {}, {}, {"precision": "double"}, {"smoother": vm.Vanka("vertex")}, {"accel": None}]


def drawn(seed):
    rng = np.random.default_rng(seed)
    shape = [(130, 110), (24, 22, 21)][rng.random() < 0.3]

    def blobs(level):
        field = ndimage.gaussian_filter(rng.standard_normal(shape), rng.uniform(1, 5))
        return field > level * field.std()

    contrast = 10.0 ** rng.choice([0, 2, 4, 6, 8])
    radii = np.sqrt(sum((x / n - 0.5) ** 2 for x, n in zip(np.indices(shape), shape, strict=True)))
    weak = [blobs(0.5), blobs(-0.5), np.abs(radii - 0.3) < 1.2 / shape[0]][rng.integers(3)]
    size = np.where(weak, 1 / contrast, 1.0)
    options = {"shift": 0.0, "active": ~blobs(1.5) if rng.random() < 0.3 else None}
    if seed % 2:
        anisotropy = rng.choice([3, 10, 100, 1000])
        grains = np.where(
            weak[..., None, None],
            *(tilted(len(shape), anisotropy, a) for a in rng.uniform(0, 3, 2)),
        )
        tensors = rotated(rng, shape, anisotropy) if rng.random() < 0.3 else grains
        options["coefficient"] = vm.FullTensor(size[..., None, None] * tensors)
    else:
        phases = [weak, blobs(0), rng.random(shape), 0.0][rng.integers(4)]
        options["coefficient"] = size * np.exp(0.5j * np.pi * phases)
        options["shift"] = rng.choice([0, 1e-4j, 1j]) / contrast
    if options["active"] is not None:  # so that nothing floats
        options["shift"] += 1e-6 / contrast
    bc = [(vm.Dirichlet(0.0), vm.Dirichlet(1.0))] + [str(rng.choice(["neumann", "periodic"]))] * (
        len(shape) - 1
    )
    f = rng.choice([0, 1]) * size * rng.standard_normal(shape)
    return (
        vm.Poisson(shape, centering="cell", bc=bc, **options),
        f,
        METHODS[rng.integers(len(METHODS))],
    )


def refined(problem, f):
    """The residuals come from differences, which keep the weak links."""
    factors = splu(problem.matrix().tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    u = 0 * problem.rhs(f)
    for _ in range(30):
        u += (change := factors.solve(problem.residual(u.reshape(f.shape), f).ravel()))
        if np.abs(change).max() < 1e-11 * np.abs(u).max():
            break
    return u.reshape(f.shape), max(1e-10, 10 * np.abs(change).max() / np.abs(u).max())


def judged(seed):
    problem, f, method = drawn(seed)
    solution = vm.Multigrid(problem, **method).solve(f)
    exact, rounding = refined(problem, f)
    return solution, max(relative_error(solution.u, exact), rounding), max(solution.error, rounding)


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(8, 30))]
)
def test_the_answer_is_right_and_knows_its_error(seed):
    _, error, estimate = judged(seed)
    assert error < 1e-5
    assert error / 10 < estimate < 10 * error


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        solution, error, estimate = judged(seed)
        verdict = "" if error < 1e-5 and 0.1 < estimate / error < 10 else "WRONG"
        print(seed, solution.iterations, f"{error:.1e} {estimate / error:.2f}", verdict, flush=True)
