"""From a matrix and a recipe to a level's smoother."""

import functools
import logging

import numpy as np
import scipy.sparse as sp

from ..lfa.operators import turned_upright
from ..lfa.tuning import level_omega, smoother_stencil
from ..patches import assemble, grid_patches
from ..smoothers import Jacobi, Line, Optimal, RedBlack, Smoother, Stencil, Vanka
from ..stencil import ConstantStencil
from .damping import choose_omega, rough_spectrum
from .graph import graph_patches
from .grid import find_miniature, stencil_matrix
from .inputs import Patches, Recipe, Shape
from .lines import LineInverses, grid_lines
from .operators import Applied, Operator, StoredRows, are_few, compact
from .relaxation import Relaxation
from .repeats import fresh_rows, fresh_rows_of_vanka, memberships, patches_reaching
from .scaling import probe, symmetry_of, unit_scales

_log = logging.getLogger(__name__)

# Galerkin products leave a singular level about this many roundings short of singular.
_NULL_ROUNDINGS = {4: 16, 8: 1000}


def build_relaxations(A: sp.csr_array, recipe: Recipe) -> tuple[Relaxation, Relaxation]:
    """The smoothers for before and after the coarse correction: adjoints if A is Hermitian."""
    smoother, shape, omega = recipe.smoother, recipe.grid_shape, recipe.smoother.omega
    if isinstance(smoother, RedBlack) and shape is not None:
        forward, omega = _colours(A, shape), omega or 1.0
        backward = forward[::-1]
    elif isinstance(smoother, Line) and shape is not None:
        forward, omega = _lines(A, smoother, shape)
        backward = forward[::-1]
    else:
        scales, fresh = unit_scales(A), fresh_rows(A)
        operator = compact(A, fresh)
        noise = probe(A.shape[0])
        symmetry = symmetry_of(A, operator, scales, noise)
        symmetric, hermitian = symmetry != "none", symmetry == "hermitian"
        if shape is None:
            M, fourier_omega = _on_graph(A, fresh, recipe, scales, symmetric), None
        else:
            M, fourier_omega = _on_grid(A, smoother, shape, symmetric)
        forward = backward = [M]
        if shape and symmetric and (transposed := _transposed(smoother)):
            # M A is then not self-adjoint, as Lanczos needs, but the cycle as a whole is.
            backward, hermitian = [_on_grid(A, transposed, shape, symmetric)[0]], False
        if omega is None:
            bounds = rough_spectrum(A, recipe.patches) if recipe.patches and hermitian else None
            omega = choose_omega(
                operator, M, scales, noise, hermitian, fourier_omega, _unit(recipe), bounds
            )
    (pre, post), size, label = recipe.sweeps, A.shape[0], type(smoother).__name__
    before = Relaxation(forward * pre, omega, size, label)
    _log.debug("built %r", before)
    return before, Relaxation(backward * post, omega, size, label)


def _transposed(smoother: Smoother) -> Stencil | None:
    """None if M is symmetric wherever A is."""
    if isinstance(smoother, Stencil) and not smoother.weights.is_symmetric:
        return Stencil(np.flip(smoother.weights.weights), smoother.omega)
    return None


def _unit(recipe: Recipe) -> float:
    """A caller's weights can have any size. Their omega on the Laplacian measures it."""
    if isinstance(recipe.smoother, Stencil) and recipe.grid_shape is not None:
        return _fourier_omega(recipe.smoother, _laplacian(recipe.grid_shape)) or 1.0
    return 1.0


def _on_graph(
    A: sp.csr_array, fresh: np.ndarray, recipe: Recipe, scales: np.ndarray, symmetric: bool
) -> Operator:
    if isinstance(recipe.smoother, Jacobi):
        return compact(_inverse_diagonal(A))
    patches = recipe.patches or graph_patches(A, scales, recipe.is_coarse)
    share = _shares(A, patches)
    fresh = fresh_rows_of_vanka(fresh | (share != np.roll(share, 1)), patches)
    needed = patches_reaching(fresh, patches) if are_few(fresh) else patches
    return compact(_vanka(A, needed, share, symmetric), fresh)


def _on_grid(
    A: sp.csr_array, smoother: Smoother, shape: Shape, symmetric: bool
) -> tuple[Operator, float | None]:
    """M, and the omega that Fourier analysis gives if it applies."""
    miniature = find_miniature(A, shape, _reach(smoother, len(shape)))
    if miniature is None:
        return compact(_grid_matrix(A, smoother, shape, None, symmetric)), None
    stencil = miniature.interior_stencil()
    if isinstance(smoother, Optimal) and stencil is not None and not stencil.is_real:
        laplacian = _laplacian(shape)  # the search for weights knows only real operators
        smoother = Stencil(smoother_stencil(smoother, laplacian, _coupled(laplacian)).weights)
    small = _grid_matrix(miniature.matrix, smoother, miniature.shape, stencil, symmetric)
    return miniature.enlarged(small), _fourier_omega(smoother, stencil)


def _reach(smoother: Smoother, ndim: int) -> np.ndarray:
    """How far the rows of M reach along each axis, at most."""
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
        patches = grid_patches(shape, smoother.offsets(len(shape)))
        return _vanka(A, patches, _shares(A, patches), symmetric)
    if isinstance(smoother, Jacobi) or A.shape[0] == 1:
        return _inverse_diagonal(A)
    # A fixed stencil, scaled by the diagonal so that it follows the coefficients.
    if stencil is None or not _is_elliptic(stencil):
        stencil = _laplacian(shape)
    weights = smoother_stencil(smoother, stencil, _coupled(stencil)).scaled(stencil.centre)
    inverse = _inverse_diagonal(A).data
    sign = -1 if inverse.real.sum() < 0 else 1
    root = sp.diags_array(np.sqrt(np.abs(inverse) if stencil.is_real else inverse), format="csr")
    return sp.csr_array(sign * root @ stencil_matrix(shape, weights) @ root, dtype=A.dtype)


def _shares(A: sp.csr_array, patches: Patches) -> np.ndarray:
    return 1 / memberships(patches, A.shape[0])


def _vanka(A: sp.csr_array, patches: Patches, share: np.ndarray, symmetric: bool) -> sp.csr_array:
    """The paper weights from the left; splitting the weight keeps a symmetric A's M symmetric."""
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
    """Zero where the diagonal is zero, or the unknown is not chosen."""
    diagonal = A.diagonal()
    inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=chosen & (diagonal != 0))
    numbers = np.arange(A.shape[0] + 1, dtype=np.int32)
    return sp.csr_array((inverse, numbers[:-1], numbers), shape=A.shape)


def _colours(A: sp.csr_array, shape: Shape) -> list[Operator]:
    parity = np.ravel(sum(np.indices(shape, sparse=True))) % 2
    return [StoredRows(_inverse_diagonal(A, parity == colour)) for colour in (0, 1)]


def _lines(A: sp.csr_array, smoother: Line, shape: Shape) -> tuple[list[Operator], float]:
    """The stages of one sweep, and an omega that suits them all."""
    groups = [
        lines
        for axis in smoother.axes(len(shape))
        for lines in grid_lines(shape, axis, smoother.order == "zebra")
    ]
    stages: list[Operator] = [Applied(LineInverses(A, each, _null_tolerance(A))) for each in groups]
    if smoother.omega is not None or smoother.order == "zebra":
        return stages, smoother.omega or 1.0
    operator, scales, noise = compact(A), unit_scales(A), probe(A.shape[0])
    hermitian = symmetry_of(A, operator, scales, noise) == "hermitian"
    miniature = find_miniature(A, shape, _reach(smoother, len(shape)))
    preferred = _fourier_omega(smoother, miniature.interior_stencil()) if miniature else None
    omegas = []
    for M, lines in zip(stages, groups, strict=True):
        patches = np.arange(0, lines.size + 1, lines.shape[1]), lines.ravel()
        bounds = rough_spectrum(A, patches) if hermitian else None
        omegas.append(choose_omega(operator, M, scales, noise, hermitian, preferred, 1.0, bounds))
    return stages, min(omegas)


def _fourier_omega(smoother: Smoother, stencil: ConstantStencil | None) -> float | None:
    if stencil is None or not _is_elliptic(stencil):
        return None
    coupled = _coupled(stencil)
    return level_omega(smoother, smoother_stencil(smoother, stencil, coupled), stencil, coupled)


def _is_elliptic(stencil: ConstantStencil) -> bool:
    """Whether it couples some axis, and its symbol, turned if complex, is nowhere negative."""
    stencil = turned_upright(stencil)
    symbol = stencil.symbol_on_grid([np.linspace(-np.pi, np.pi, 17)] * stencil.ndim)
    return any(stencil.radius) and bool(symbol.min() > -1e-6 * abs(stencil.centre))


def _coupled(stencil: ConstantStencil) -> tuple[bool, ...]:
    return tuple(radius > 0 for radius in stencil.radius)


def _laplacian(shape: Shape) -> ConstantStencil:
    axes = [
        step
        for step, length in zip(np.eye(len(shape), dtype=int), shape, strict=True)
        if length > 1
    ]
    entries = {tuple(sign * step): -1.0 for step in axes for sign in (-1, 1)}
    return ConstantStencil.from_mapping({(0,) * len(shape): len(entries), **entries})
