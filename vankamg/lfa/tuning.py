"""From a smoother and an operator to the stencil M and its best weight."""

import functools
from collections.abc import Sequence

import numpy as np

from ..smoothers import Mass, Optimal, RedBlack, Smoother, Vanka
from ..stencil import ConstantStencil, Offset
from .minimax import best_stencil
from .smoothing import ANALYSIS_ZOOMS, SOLVER_ZOOMS, SmoothingSymbol

_WIDEST_PATCH = 128


def smoother_stencil(
    smoother: Smoother, operator: ConstantStencil, coarsened: tuple[bool, ...]
) -> ConstantStencil:
    """M without omega. For red-black it is the M of each half-sweep."""
    if isinstance(smoother, Vanka):
        return _vanka_stencil(smoother.offsets(operator.ndim), operator)
    if isinstance(smoother, Optimal):
        return best_stencil(operator, coarsened)[0]
    if isinstance(smoother, Mass):
        factors = [[1 / 6, 4 / 6, 1 / 6] if radius else [1.0] for radius in operator.radius]
        coupled = max(1, sum(radius > 0 for radius in operator.radius))
        return ConstantStencil.product(factors).scaled(
            2 * coupled / operator.centre
        )  # h^2 on Poisson
    return ConstantStencil(np.full((1,) * operator.ndim, 1 / operator.centre))


def _vanka_stencil(offsets: Sequence[Offset], operator: ConstantStencil) -> ConstantStencil:
    """Invert one patch, and add up what all the patches that hold a point give to it."""
    points = np.array(offsets)
    if (span := np.ptp(points, axis=0).max() + 1) > _WIDEST_PATCH:
        raise ValueError(f"patch spans {span} points along an axis; keep it to {_WIDEST_PATCH}.")
    radius = np.maximum(np.ptp(points, axis=0), operator.radius)
    between = tuple(np.moveaxis(points[None] - points[:, None] + radius, -1, 0))
    matrix = operator.padded(radius)[between]
    if np.linalg.cond(matrix) > 1e13:
        raise ValueError(
            f"The operator is singular on the patch {list(offsets)}, so the patch has no "
            "inverse. Use a smaller patch, or an elliptic operator."
        )
    weights = np.zeros(2 * radius + 1)
    np.add.at(weights, between, np.linalg.inv(matrix) / len(points))
    return ConstantStencil(weights)


def level_omega(
    smoother: Smoother,
    stencil: ConstantStencil,
    operator: ConstantStencil,
    coarsened: tuple[bool, ...],
) -> float:
    """The weight that a level of the solver uses."""
    if smoother.omega is not None:
        return smoother.omega
    if isinstance(smoother, Optimal | RedBlack):
        return 1.0
    (unit_stencil, weight), (unit_operator, diagonal) = stencil.normalised(), operator.normalised()
    return _unit_omega(unit_stencil, unit_operator, tuple(coarsened)) / (weight * diagonal)


def high_frequency_range(
    stencil: ConstantStencil,
    operator: ConstantStencil,
    coarsened: tuple[bool, ...],
    zooms: int = ANALYSIS_ZOOMS,
) -> tuple[float, float]:
    """The least and greatest real part of M A at the frequencies that the coarse grid misses."""
    (unit_stencil, weight), (unit_operator, diagonal) = stencil.normalised(), operator.normalised()
    least, most = _unit_range(unit_stencil, unit_operator, tuple(coarsened), zooms)
    return least * weight * diagonal, most * weight * diagonal


@functools.lru_cache(maxsize=256)
def _unit_omega(
    stencil: ConstantStencil, operator: ConstantStencil, coarsened: tuple[bool, ...]
) -> float:
    zooms = min(operator.ndim, SOLVER_ZOOMS)  # a line is finely sampled to begin with
    symbol = SmoothingSymbol(stencil, operator, coarsened, zooms)
    # Under a large shift, the best weight for high frequencies can amplify low ones.
    return min(symbol.best_omega, 1.9 / float(np.abs(symbol.samples).max()))


@functools.lru_cache(maxsize=256)
def _unit_range(
    stencil: ConstantStencil, operator: ConstantStencil, coarsened: tuple[bool, ...], zooms: int
) -> tuple[float, float]:
    return SmoothingSymbol(stencil, operator, coarsened, zooms).real_range
