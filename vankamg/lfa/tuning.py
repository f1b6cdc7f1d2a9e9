"""From a smoother and an operator to the stencil M and its best weight."""

import functools
from collections.abc import Sequence

import numpy as np

from ..smoothers import Mass, Optimal, RedBlack, Smoother, Vanka
from ..stencil import ConstantStencil, Offset
from .minimax import best_stencil

Box = list[tuple[float, float]]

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
    least, most = high_frequency_range(stencil, operator, coarsened, zooms=2)
    # Under a large shift, the best weight for high frequencies can amplify low ones.
    overall = _extreme(stencil, operator, _whole(stencil, operator), 1, zooms=0)
    return min(2 / (least + most), 1.9 / overall)


def high_frequency_range(
    stencil: ConstantStencil, operator: ConstantStencil, coarsened: tuple[bool, ...], zooms: int = 8
) -> tuple[float, float]:
    """The least and greatest symbol of M A over the frequencies that the coarse grid misses."""
    boxes = []
    for axis in np.flatnonzero(coarsened):
        boxes.append(_whole(stencil, operator))
        boxes[-1][axis] = (np.pi / 2, np.pi)  # the symbol is even, so one sign is enough
    search = functools.partial(_extreme, stencil, operator, zooms=zooms)
    return min(search(box, -1) for box in boxes), max(search(box, 1) for box in boxes)


def _whole(stencil: ConstantStencil, operator: ConstantStencil) -> Box:
    mirrored = stencil.is_mirror_symmetric and operator.is_mirror_symmetric
    return [(0.0 if mirrored else -np.pi, np.pi)] * operator.ndim


def _extreme(
    stencil: ConstantStencil, operator: ConstantStencil, box: Box, sign: int, zooms: int
) -> float:
    """Sample a box of frequencies, then again and again round the best sample."""
    count = 16 * max(1, *stencil.radius) + 1
    for _ in range(zooms + 1):
        angles = [np.linspace(low, high, count) for low, high in box]
        values = sign * stencil.symbol_on_grid(angles) * operator.symbol_on_grid(angles)
        best = np.unravel_index(values.argmax(), values.shape)
        box = [
            (line[max(index - 1, 0)], line[min(index + 1, count - 1)])
            for line, index in zip(angles, best, strict=True)
        ]
        count = 9
    return float(sign * values[best])
