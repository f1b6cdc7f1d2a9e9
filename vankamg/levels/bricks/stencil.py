"""The operator and the smoother on one octet.

All links along an axis have one weight, so an octet's row needs only bits to say which exist.
"""

from typing import Any, NamedTuple

import numpy as np

from ...runtime.jit import inlined
from ...runtime.simd import where_positive
from ...runtime.vectors import Field
from .simd import across_0, across_1, across_2, eight, get, red_and_black

Weights = tuple[Any, Any, Any]  # a vector for each axis


class Stencil(NamedTuple):
    """In one precision."""

    rows: Any
    cuts: np.ndarray
    lags: np.ndarray
    weights: tuple[Any, Any, Any]
    shift: Any
    ties: Field  # a short field
    ones: Field  # for each mask, its bits as a vector


@inlined
def outflow(
    row: Any, weights: Weights, ones: Field, diagonal_terms: Any, x: Field, brick: int
) -> Any:
    """A x without the loose links. It takes differences, since x may be large and nearly level."""
    own = get(x, brick)
    partners, beyond = _partners(own), _beyond(row, x)
    drops = (
        get(ones, row.inner[0]) * (own - partners[0]) + get(ones, row.outer[0]) * (own - beyond[0]),
        get(ones, row.inner[1]) * (own - partners[1]) + get(ones, row.outer[1]) * (own - beyond[1]),
        get(ones, row.inner[2]) * (own - partners[2]) + get(ones, row.outer[2]) * (own - beyond[2]),
    )
    return _plus(diagonal_terms * own, weights, drops)


@inlined
def relaxed(weights: Weights, inverse: Any, source: Any, own: Any, red_first: bool) -> Any:
    """Gauss-Seidel on an octet. Neighbours differ in colour, so four cells go at once."""
    new = inverse * _plus(source, weights, _partners(own))
    own = red_and_black(new, own) if red_first else red_and_black(own, new)
    return inverse * _plus(source, weights, _partners(own))


@inlined
def defect(weights: Weights, inverse: Any, source: Any, own: Any) -> Any:
    """What sweeps from zero have left of the source, where x is too small to need differences."""
    return where_positive(inverse, _plus(source, weights, _partners(own)) - own / inverse)


@inlined
def with_neighbours(source: Any, row: Any, weights: Weights, x: Field) -> Any:
    """A source, and what the other octets send. Solid cells hold zero, so they send nothing."""
    return _plus(source, weights, _beyond(row, x))


@inlined
def as_vectors(weights: tuple[Any, Any, Any], like: Field) -> Weights:
    return eight(like, weights[0]), eight(like, weights[1]), eight(like, weights[2])


@inlined
def _beyond(row: Any, x: Field) -> Any:
    """Per axis, each cell's neighbour in another octet."""
    return (
        across_0(get(x, row.low[0]), get(x, row.high[0])),
        across_1(get(x, row.low[1]), get(x, row.high[1])),
        across_2(get(x, row.low[2]), get(x, row.high[2])),
    )


@inlined
def _partners(own: Any) -> Any:
    """Per axis, each cell's neighbour in its own octet."""
    return across_0(own, own), across_1(own, own), across_2(own, own)


@inlined
def _plus(total: Any, weights: Weights, terms: Any) -> Any:
    return total + weights[0] * terms[0] + weights[1] * terms[1] + weights[2] * terms[2]
