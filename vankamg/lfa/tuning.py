"""The stencil M of a scalar smoother on a given operator, and its best weight."""

import functools
from collections.abc import Sequence

import numpy as np

from ..smoothers import (
    Jacobi,
    Line,
    Mass,
    Optimal,
    RedBlack,
    Smoother,
    Stencil,
    Vanka,
    check_dimension,
    is_coloured,
)
from ..stencil import ConstantStencil, Offset
from .exact import ExactStencil, exact_inverse
from .minimax import best_stencil
from .model import Sweep
from .smoothing import SOLVER_ZOOMS, SmoothingSymbol

_WIDEST_PATCH = 128


def smoother_stencil(
    smoother: Smoother, operator: ConstantStencil, coarsened: tuple[bool, ...]
) -> ConstantStencil:
    """Return M without omega, in fractions if the operator is an `ExactStencil`.

    For red-black it is the M of each half-sweep. For lines it is 1, since a `Sweep` solves them.
    """
    if isinstance(smoother, Line):
        return ConstantStencil(np.ones((1,) * operator.ndim))
    if isinstance(smoother, Vanka):
        return _vanka_stencil(smoother.offsets(operator.ndim), operator)
    if isinstance(smoother, Optimal):
        unit, diagonal = operator.normalised()
        return best_stencil(unit, coarsened).scaled(1 / diagonal)
    if isinstance(smoother, Mass):
        numerators = ConstantStencil.product([[1, 4, 1]] * operator.ndim).weights
        return _fitted_stencil(numerators / 6**operator.ndim, operator)
    if isinstance(smoother, Stencil):
        check_dimension(smoother, operator.ndim)
        return _fitted_stencil(smoother.weights.weights, operator)
    assert isinstance(smoother, Jacobi | RedBlack), f"{smoother} has no stencil."
    return type(operator)(np.full((1,) * operator.ndim, 1 / operator.centre))


def stages_of(smoother: Smoother, stencil: ConstantStencil) -> tuple[Sweep, ...]:
    """Return the stages of one sweep with this stencil: each colour, for each axis of lines."""
    axes = smoother.axes(stencil.ndim) if isinstance(smoother, Line) else (None,)
    colours = (0, 1) if is_coloured(smoother) else (None,)
    return tuple(Sweep(stencil, colour, axis) for axis in axes for colour in colours)


def _fitted_stencil(unit: np.ndarray, operator: ConstantStencil) -> ConstantStencil:
    """Scale weights for the unit Laplacian by the ratio of the diagonals, which is h^2 on Poisson.

    Nothing varies along an axis that has shrunk to one point, so the weights add up along it,
    and it drops out of the Laplacian.
    """
    flat = tuple(axis for axis, radius in enumerate(operator.radius) if not radius)
    diagonal, kind = 2 * max(1, operator.ndim - len(flat)), type(operator)
    return kind(diagonal / operator.centre * kind(unit).weights.sum(flat, keepdims=True))


def _vanka_stencil(offsets: Sequence[Offset], operator: ConstantStencil) -> ConstantStencil:
    """Invert one patch, and add up what all the patches that hold a point give to it."""
    points, is_exact = np.array(offsets), isinstance(operator, ExactStencil)
    if (span := np.ptp(points, axis=0).max() + 1) > _WIDEST_PATCH:
        raise ValueError(f"patch spans {span} points along an axis; keep it to {_WIDEST_PATCH}.")
    radius = np.maximum(np.ptp(points, axis=0), operator.radius)
    between = tuple(np.moveaxis(points[None] - points[:, None] + radius, -1, 0))
    matrix = operator.padded(radius.tolist())[between]
    if np.linalg.cond(matrix.astype(float) if is_exact else matrix) > 1e13:
        raise ValueError(
            f"The operator is singular on the patch {list(offsets)}, so the patch has no "
            "inverse. Use a smaller patch, or an elliptic operator."
        )
    inverse = exact_inverse(matrix) if is_exact else np.linalg.inv(matrix)
    weights = np.zeros(2 * radius + 1, matrix.dtype)
    np.add.at(weights, between, inverse / len(points))
    return type(operator)(weights)


def best_omega(smoother: Smoother, operator: ConstantStencil) -> float:
    """Return the weight that `omega=None` stands for in the analysis, under full coarsening."""
    every_axis = (True,) * operator.ndim
    stages = stages_of(smoother, smoother_stencil(smoother, operator, every_axis))
    if isinstance(smoother, Optimal) or is_coloured(smoother):
        return 1.0
    return SmoothingSymbol(stages, operator, every_axis).best_omega


def level_omega(
    smoother: Smoother,
    stencil: ConstantStencil,
    operator: ConstantStencil,
    coarsened: tuple[bool, ...],
) -> float:
    """Return the weight that a level of the solver uses, given the smoother's stencil there."""
    if smoother.omega is not None:
        return smoother.omega
    if isinstance(smoother, Optimal) or is_coloured(smoother):
        return 1.0
    if isinstance(smoother, Line):  # not normalised, which would round a weak coupling away
        return _capped_omega(stages_of(smoother, stencil), operator, tuple(coarsened))
    if isinstance(smoother, Stencil):
        _check_smooths(smoother.weights)
    (unit_stencil, weight), (unit_operator, diagonal) = stencil.normalised(), operator.normalised()
    omega = _capped_omega((Sweep(unit_stencil),), unit_operator, tuple(coarsened))
    return omega / (weight * diagonal)


@functools.lru_cache(maxsize=256)
def _check_smooths(weights: ConstantStencil) -> None:
    """Refuse to choose an omega for weights that no omega turns into a smoother."""
    ndim = weights.ndim
    identity = ConstantStencil(np.ones((1,) * ndim))
    symbol = SmoothingSymbol([Sweep(weights)], identity, (True,) * ndim, SOLVER_ZOOMS)
    least, most = symbol.real_range
    if least <= 1e-9 * most:
        raise ValueError(
            f"The symbol of the stencil's weights falls to {least:.3g} at a high frequency, so no "
            "omega can damp that. Check that the weights are centred on the offset "
            f"{(0,) * ndim}, and raise the weight there; vm.plot.amplification shows the effect."
        )


@functools.lru_cache(maxsize=256)
def _capped_omega(
    stages: tuple[Sweep, ...], operator: ConstantStencil, coarsened: tuple[bool, ...]
) -> float:
    zooms = min(operator.ndim, SOLVER_ZOOMS)  # a 1D symbol is finely sampled to begin with
    symbol = SmoothingSymbol(stages, operator, coarsened, zooms)
    # Under a large shift, the best weight for high frequencies can amplify low ones.
    return min(symbol.best_omega, 1.9 / float(np.abs(symbol.samples).max()))
