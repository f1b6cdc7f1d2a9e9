"""Building a level's smoothers from its matrix and the caller's options."""

import functools
import logging
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..lfa.operators import turned_upright
from ..lfa.tuning import level_omega, smoother_stencil
from ..patches import assemble, grid_patches
from ..patches.pattern import Patches, memberships
from ..smoothers import Jacobi, Line, Optimal, RedBlack, Smoother, Stencil, Vanka
from ..stencil import ConstantStencil, laplacian_weights
from .damping import LevelMatrix
from .graph import graph_patches
from .grid import Shape, reduced_grid, stencil_matrix
from .inputs import Recipe
from .lines import LineInverses, grid_lines
from .operators import Applied, Operator, StoredRows, compact, has_long_runs
from .repeats import patches_reaching, vanka_run_starts
from .smoothing import LevelSmoother

_log = logging.getLogger(__name__)

# Galerkin products leave a singular level about this many roundings short of singular.
_NULL_ROUNDINGS = {4: 16, 8: 1000}


def build_smoothers(A: sp.csr_array, recipe: Recipe) -> tuple[LevelSmoother, LevelSmoother]:
    """Return the presmoother and the postsmoother, which are adjoints if A is Hermitian."""
    smoother, shape, omega = recipe.smoother, recipe.grid_shape, recipe.smoother.omega
    if shape is None:
        level = LevelMatrix(A)
        forward = backward = [_on_graph(level, recipe)]
        omega = omega or level.choose_omega(forward[0], patches=recipe.patches)
    elif isinstance(smoother, RedBlack):
        forward, omega = _colours(A, shape), omega or 1.0
        backward = forward[::-1]
    elif isinstance(smoother, Line):
        forward, omega = _lines(A, smoother, shape)
        backward = forward[::-1]
    else:
        forward, backward, omega = _additive_on_grid(LevelMatrix(A), smoother, shape)
    (pre, post), size, label = recipe.sweeps, A.shape[0], type(smoother).__name__
    before = LevelSmoother(forward * pre, omega, size, label)
    _log.debug("built %r", before)
    return before, LevelSmoother(backward * post, omega, size, label)


def _on_graph(level: LevelMatrix, recipe: Recipe) -> Operator:
    A = level.csr
    if isinstance(recipe.smoother, Jacobi):
        return compact(_inverse_diagonal(A))
    patches = recipe.patches or graph_patches(A, level.scales, recipe.is_coarse)
    share = 1 / memberships(patches[1], A.shape[0])
    starts = vanka_run_starts(level.run_starts | (share != np.roll(share, 1)), patches)
    needed = patches_reaching(starts, patches) if has_long_runs(starts) else patches
    return compact(_vanka(A, needed, share, level.is_symmetric), starts)


def _additive_on_grid(
    level: LevelMatrix, smoother: Smoother, shape: Shape
) -> tuple[list[Operator], list[Operator], float]:
    """Return M for before the coarse correction, M for after it, and omega."""
    reduced = reduced_grid(level.csr, shape, _reach(smoother, len(shape)))
    stencil, laplacian = reduced.interior_stencil() if reduced else None, _laplacian(shape)
    # A caller's weights can have any size. Their omega on the Laplacian measures it.
    unit = (_fourier_omega(smoother, laplacian) if isinstance(smoother, Stencil) else None) or 1.0
    if isinstance(smoother, Optimal) and stencil is not None and not stencil.is_real:
        # The search for the optimal weights knows only real operators.
        smoother = Stencil(_weights(smoother, laplacian).weights, smoother.omega)

    def build(each: Smoother) -> Operator:
        if reduced is None:
            return compact(_grid_matrix(level.csr, each, shape, None, level.is_symmetric))
        small = _grid_matrix(reduced.matrix, each, reduced.shape, stencil, level.is_symmetric)
        return reduced.enlarged(small)

    M = adjoint = build(smoother)
    if level.is_symmetric and isinstance(smoother, Stencil) and not smoother.weights.is_symmetric:
        adjoint = build(Stencil(np.flip(smoother.weights.weights)))
    fourier = _fourier_omega(smoother, stencil)
    omega = smoother.omega or level.choose_omega(M, fourier, None, unit, M is adjoint)
    return [M], [adjoint], omega


def _reach(smoother: Smoother, ndim: int) -> np.ndarray:
    """Return how far the rows of M reach along each axis, at most."""
    if isinstance(smoother, Vanka):
        return np.ptp(smoother.offsets(ndim), axis=0)
    return np.array(smoother.weights.radius if isinstance(smoother, Stencil) else (1,) * ndim)


def _grid_matrix(
    A: sp.csr_array,
    smoother: Smoother,
    shape: Shape,
    stencil: ConstantStencil | None,
    symmetric: bool,
) -> sp.csr_array:
    if isinstance(smoother, Vanka):
        offsets = smoother.offsets(len(shape))
        return _vanka(A, grid_patches(shape, offsets), 1 / len(offsets), symmetric)
    if isinstance(smoother, Jacobi) or A.shape[0] == 1:
        return _inverse_diagonal(A)
    # A fixed stencil, scaled by the diagonal so that it follows the coefficients.
    if stencil is None or not _is_elliptic(stencil):
        stencil = _laplacian(shape)
    weights = _weights(smoother, stencil).scaled(stencil.centre)
    inverse = _inverse_diagonal(A).data
    sign = -1 if inverse.real.sum() < 0 else 1
    root = sp.diags_array(np.sqrt(np.abs(inverse) if stencil.is_real else inverse), format="csr")
    return sp.csr_array(sign * root @ stencil_matrix(shape, weights) @ root, dtype=A.dtype)


def _vanka(A: sp.csr_array, patches: Patches, share: Any, symmetric: bool) -> sp.csr_array:
    """Assemble M, weighted by each unknown's `share`: from both sides if A is symmetric."""
    weighted = functools.partial(
        assemble, A.indptr, A.indices, A.data, *patches, tolerance=_null_tolerance(A)
    )
    if symmetric:
        indptr, indices, data = weighted(np.sqrt(share), stiffness=np.abs(A.diagonal()))
    else:
        indptr, indices, data = weighted(share, column_scale=1.0)
    return sp.csr_array((data, indices, indptr), shape=A.shape)


def _null_tolerance(A: sp.csr_array) -> float:
    precision = np.finfo(A.dtype)
    return _NULL_ROUNDINGS[precision.dtype.itemsize] * float(precision.eps)


def _inverse_diagonal(A: sp.csr_array, chosen: np.ndarray | bool = True) -> sp.csr_array:
    """Return the inverse diagonal, with zeros for zero entries and for unknowns not `chosen`."""
    diagonal = A.diagonal()
    inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=chosen & (diagonal != 0))
    numbers = np.arange(A.shape[0] + 1, dtype=np.int32)
    return sp.csr_array((inverse, numbers[:-1], numbers), shape=A.shape)


def _colours(A: sp.csr_array, shape: Shape) -> list[Operator]:
    parity = np.ravel(sum(np.indices(shape, sparse=True))) % 2
    return [StoredRows(_inverse_diagonal(A, parity == colour)) for colour in (0, 1)]


def _lines(A: sp.csr_array, smoother: Line, shape: Shape) -> tuple[list[Operator], float]:
    """Return the stages of one sweep, and an omega that suits them all."""
    groups = [
        lines
        for axis in smoother.axes(len(shape))
        for lines in grid_lines(shape, axis, smoother.order == "zebra")
    ]
    stages: list[Operator] = [Applied(LineInverses(A, each, _null_tolerance(A))) for each in groups]
    if smoother.omega is not None or smoother.order == "zebra":
        return stages, smoother.omega or 1.0
    level, reduced = LevelMatrix(A), reduced_grid(A, shape, _reach(smoother, len(shape)))
    fourier = _fourier_omega(smoother, reduced.interior_stencil()) if reduced else None
    patches = ((np.arange(0, each.size + 1, each.shape[1]), each.ravel()) for each in groups)
    pairs = zip(stages, patches, strict=True)
    return stages, min(level.choose_omega(M, fourier, lines) for M, lines in pairs)


def _fourier_omega(smoother: Smoother, stencil: ConstantStencil | None) -> float | None:
    if stencil is None or not _is_elliptic(stencil):
        return None
    return level_omega(smoother, _weights(smoother, stencil), stencil, _coupled(stencil))


def _weights(smoother: Smoother, stencil: ConstantStencil) -> ConstantStencil:
    return smoother_stencil(smoother, stencil, _coupled(stencil))


def _is_elliptic(stencil: ConstantStencil) -> bool:
    """Return whether it couples some axis, and its symbol, turned if complex, is not negative."""
    stencil = turned_upright(stencil)
    symbol = stencil.symbol_on_grid([np.linspace(-np.pi, np.pi, 17)] * stencil.ndim)
    return any(stencil.radius) and bool(symbol.min() > -1e-6 * abs(stencil.centre))


def _coupled(stencil: ConstantStencil) -> tuple[bool, ...]:
    return tuple(radius > 0 for radius in stencil.radius)


def _laplacian(shape: Shape) -> ConstantStencil:
    return ConstantStencil.from_mapping(laplacian_weights([int(size > 1) for size in shape]))
