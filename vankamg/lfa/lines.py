"""Lines in the analysis: M is the inverse of T, the operator's weights along one axis."""

import numpy as np

from ..stencil import ConstantStencil

# As shares of the diagonal: a coupling that just outweighs rounding, and the weakest at which the
# symbols of a whole cycle do.
_TRACE = 1e-13
_WEAKEST = 4e-9


def line_part(operator: ConstantStencil, axis: int) -> ConstantStencil:
    """T: the weights on the line through the centre."""
    return ConstantStencil.from_mapping(
        {at: weight for at, weight in operator.items() if not any(at[:axis] + at[axis + 1 :])}
    )


def axes_across(operator: ConstantStencil, axis: int) -> list[int]:
    """Those that couple one line to another. If there are none, a line is the whole grid."""
    return [other for other, radius in enumerate(operator.radius) if radius and other != axis]


def visibly_coupled(operator: ConstantStencil, axis: int) -> ConstantStencil:
    """With a trace more coupling across the lines, so that A / T is never 0 / 0."""
    weights, trace = operator.weights.copy(), _TRACE * operator.centre
    for step in np.eye(operator.ndim, dtype=int)[axes_across(operator, axis)]:
        for offset, weight in ((-step, -1), (0 * step, 2), (step, -1)):
            weights[tuple(offset + operator.radius)] += weight * trace
    return ConstantStencil(weights)


def ridge_width(operator: ConstantStencil, axis: int) -> float:
    """Above about this frequency along the lines, T outweighs the coupling across them.

    Lines along a strong axis leave errors only below it, on a narrow ridge of the frequencies.
    """
    if not axes_across(operator, axis):
        return np.inf
    hold = abs(line_part(operator, axis).weights.sum() / operator.centre)
    if hold < _WEAKEST:
        raise ValueError(
            f"The coupling across the lines along axis {axis} is under {_WEAKEST:g} of the "
            "diagonal, where rounding swamps the analysis. The factors settle long before that, "
            "so analyse spacings that differ by a factor of 1000."
        )
    return float(hold**0.5)
