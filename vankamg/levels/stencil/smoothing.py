"""The smoothers of a stored stencil: Jacobi, Vanka and constant stencils, with their weights."""

from typing import NamedTuple

import numpy as np

from ... import patches
from ...equations.matrix.reading import stencil_of
from ...equations.stored_stencil import MOST_RADIUS, StoredStencil
from ...lfa.smoothing import SmoothingSymbol
from ...lfa.tuning import smoother_stencil, stages_of
from ...multigrid.level import Matrix
from ...multigrid.method import Method, chebyshev_weights
from ...smoothers import Jacobi, Mass, Optimal, Smoother, Stencil, Vanka
from ...stencil import ConstantStencil

Array = np.ndarray

TUNED_SWEEPS = {Jacobi: 3, Vanka: 2, Mass: 2, Optimal: 2, Stencil: 2}  # each way
_SAFE_OMEGA = 1.6  # over the greatest eigenvalue of M A, where no analysis gives a better one
_POWER_ITERATIONS = 20


class Relaxation(NamedTuple):
    """A smoother's M is an `inverse` diagonal, or else `patches`. Each sweep has a weight."""

    inverse: Array
    patches: StoredStencil | None
    pre: list[float]
    post: list[float]

    def at(self, cell: tuple[int, ...]) -> ConstantStencil:
        """Return one cell's row of M."""
        if self.patches is None:
            return ConstantStencil(np.full((1,) * len(cell), self.inverse[cell]))
        return self.patches.at(cell)


def can_smooth(smoother: Smoother | None, stencil: StoredStencil) -> bool:
    """Return whether a smoother runs on the levels of a stencil."""
    ndim = len(stencil.shape)
    if isinstance(smoother, Stencil):
        M = smoother.weights
        return M.is_symmetric and max(M.radius) <= MOST_RADIUS and stencil.is_constant
    if isinstance(smoother, Mass | Optimal):
        return stencil.is_constant
    if isinstance(smoother, Vanka):
        return bool(np.ptp(smoother.offsets(ndim), axis=0).max() <= MOST_RADIUS)
    return smoother is None or isinstance(smoother, Jacobi)


def relaxation_of(
    stencil: StoredStencil,
    bounds: Array,
    method: Method,
    constant: ConstantStencil | None,
    coarsened: tuple[bool, ...],
) -> Relaxation:
    """Return a level's smoothing. A `constant` stencil gets the analysis's best weight.

    Jacobi divides by the `bounds` of the survey unless it has the caller's weight or that one.
    """
    smoother, inverse, M, greatest = method.smoother, 1 / bounds, None, 2.0
    assert smoother is not None
    omega = smoother.omega
    if omega is None and constant is not None and not method.chebyshev:
        stages = stages_of(smoother, smoother_stencil(smoother, constant, coarsened))
        omega = SmoothingSymbol(stages, constant, coarsened).best_omega
    if isinstance(smoother, Vanka):
        A = stencil.matrix()
        M = stencil_of(inverses := _vanka(A, stencil, smoother), stencil.shape)
        greatest = _greatest_eigenvalue(inverses, A)
    elif not isinstance(smoother, Jacobi):
        assert constant is not None
        M = StoredStencil.of_constant(
            smoother_stencil(smoother, constant, coarsened), stencil.shape, stencil.periodic
        )
        greatest = _greatest_eigenvalue(M.matrix(), stencil.matrix())
    elif omega is not None:
        inverse = 1 / stencil.diagonal

    def weights(count: int) -> list[float]:
        if not method.chebyshev:
            return [omega or _SAFE_OMEGA / greatest] * count
        return chebyshev_weights(greatest / (1 + (2 if M else 3) * count), greatest, count)

    return Relaxation(inverse, M, *map(weights, method.sweeps))


def _vanka(A: Matrix, stencil: StoredStencil, smoother: Vanka) -> Matrix:
    """Return M. Patches overhang the boundaries, so all have one weight, as in the paper."""
    from scipy.sparse import csr_matrix

    offsets = np.array(smoother.offsets(len(stencil.shape)))
    wraps = stencil.periodic & (np.ptp(offsets, axis=0) < stencil.shape)
    members = patches.grid_patches(stencil.shape, offsets, wraps=wraps)
    starts, columns, values = patches.assemble(
        A.indptr, A.indices, A.data, *members, len(offsets) ** -0.5
    )
    return csr_matrix((values, columns, starts), A.shape)


def _greatest_eigenvalue(M: Matrix, A: Matrix) -> float:
    """Return a little more than the greatest eigenvalue of M A, by the power method."""
    x = np.random.default_rng(0).standard_normal(A.shape[0])
    for _ in range(_POWER_ITERATIONS):
        x = M @ (A @ (x / np.linalg.norm(x)))
    return 1.1 * float(np.linalg.norm(x))
