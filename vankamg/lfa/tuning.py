"""From a smoother and an operator to the stencil M and its best weight."""

import functools
from collections.abc import Sequence

import numpy as np

from ..smoothers import Line, Mass, Optimal, Smoother, Stencil, Vanka, check_dimension, is_coloured
from ..stencil import ConstantStencil, Offset
from .minimax import best_stencil
from .model import Sweep
from .smoothing import ANALYSIS_ZOOMS, SOLVER_ZOOMS, SmoothingSymbol

_WIDEST_PATCH = 128


def smoother_stencil(
    smoother: Smoother, operator: ConstantStencil, coarsened: tuple[bool, ...]
) -> ConstantStencil:
    """M without omega. For red-black it is the M of each half-sweep; lines need only a 1."""
    if isinstance(smoother, Line):
        return ConstantStencil(np.ones((1,) * operator.ndim))
    if isinstance(smoother, Vanka):
        return _vanka_stencil(smoother.offsets(operator.ndim), operator)
    if isinstance(smoother, Optimal):
        return best_stencil(operator, coarsened)[0]
    if isinstance(smoother, Mass):
        mass = ConstantStencil.product([[1 / 6, 4 / 6, 1 / 6]] * operator.ndim)
        return _fitted_stencil(mass, operator)
    if isinstance(smoother, Stencil):
        check_dimension(smoother, operator.ndim)
        return _fitted_stencil(smoother.weights, operator)
    return ConstantStencil(np.full((1,) * operator.ndim, 1 / operator.centre))


def stages_of(smoother: Smoother, stencil: ConstantStencil) -> tuple[Sweep, ...]:
    """The steps of one sweep with this stencil: each colour in turn, for each axis of lines."""
    axes = smoother.axes(stencil.ndim) if isinstance(smoother, Line) else (None,)
    colours = (0, 1) if is_coloured(smoother) else (None,)
    return tuple(Sweep(stencil, colour, axis) for axis in axes for colour in colours)


def _fitted_stencil(unit: ConstantStencil, operator: ConstantStencil) -> ConstantStencil:
    """Weights for the unit Laplacian, times the ratio of the diagonals: h^2 on Poisson.

    Nothing varies along an axis that has shrunk to one point, so the weights add up along it,
    and it leaves the Laplacian.
    """
    flat = tuple(axis for axis, radius in enumerate(operator.radius) if not radius)
    diagonal = 2 * max(1, operator.ndim - len(flat))
    return ConstantStencil(diagonal / operator.centre * unit.weights.sum(flat, keepdims=True))


def _vanka_stencil(offsets: Sequence[Offset], operator: ConstantStencil) -> ConstantStencil:
    """Invert one patch, and add up what all the patches that hold a point give to it."""
    points = np.array(offsets)
    if (span := np.ptp(points, axis=0).max() + 1) > _WIDEST_PATCH:
        raise ValueError(f"patch spans {span} points along an axis; keep it to {_WIDEST_PATCH}.")
    radius = np.maximum(np.ptp(points, axis=0), operator.radius)
    between = tuple(np.moveaxis(points[None] - points[:, None] + radius, -1, 0))
    matrix = operator.padded(radius.tolist())[between]
    if np.linalg.cond(matrix) > 1e13:
        raise ValueError(
            f"The operator is singular on the patch {list(offsets)}, so the patch has no "
            "inverse. Use a smaller patch, or an elliptic operator."
        )
    weights = np.zeros(2 * radius + 1, matrix.dtype)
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
    if isinstance(smoother, Optimal) or is_coloured(smoother):
        return 1.0
    if isinstance(smoother, Line):  # not normalised, which would round a weak coupling away
        return _capped_omega(stages_of(smoother, stencil), operator, tuple(coarsened))
    if isinstance(smoother, Stencil):
        check_smooths(smoother)
    (unit_stencil, weight), (unit_operator, diagonal) = stencil.normalised(), operator.normalised()
    omega = _capped_omega((Sweep(unit_stencil),), unit_operator, tuple(coarsened))
    return omega / (weight * diagonal)


def check_smooths(smoother: Stencil) -> None:
    """Refuse to choose an omega for weights that no omega makes a smoother of."""
    ndim = smoother.weights.ndim
    identity = ConstantStencil(np.ones((1,) * ndim))
    least, most = high_frequency_range(smoother.weights, identity, (True,) * ndim, SOLVER_ZOOMS)
    if least <= 1e-9 * most:
        raise ValueError(
            f"The symbol of the stencil's weights falls to {least:.3g} at a high frequency, so no "
            "omega can damp that. Check that the weights are centred on the offset "
            f"{(0,) * ndim}, and raise the weight there; vm.plot.amplification shows the effect."
        )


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
def _capped_omega(
    stages: tuple[Sweep, ...], operator: ConstantStencil, coarsened: tuple[bool, ...]
) -> float:
    zooms = min(operator.ndim, SOLVER_ZOOMS)  # a line is finely sampled to begin with
    symbol = SmoothingSymbol(stages, operator, coarsened, zooms)
    # Under a large shift, the best weight for high frequencies can amplify low ones.
    return min(symbol.best_omega, 1.9 / float(np.abs(symbol.samples).max()))


@functools.lru_cache(maxsize=256)
def _unit_range(
    stencil: ConstantStencil, operator: ConstantStencil, coarsened: tuple[bool, ...], zooms: int
) -> tuple[float, float]:
    return SmoothingSymbol([Sweep(stencil)], operator, coarsened, zooms).real_range
