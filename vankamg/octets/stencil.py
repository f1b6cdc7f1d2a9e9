"""The operator and the smoother on one octet.

All links along an axis have one weight, so an octet's row needs only bits to say which exist.
"""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.jit import inlined
from ..runtime.simd import where_positive
from ..runtime.vectors import Field
from .simd import across_0, across_1, across_2, eight, get, put, red_and_black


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
def row_of(stencil: Stencil, octet: int) -> Any:
    return stencil.rows[np.uint64(octet)]


@inlined
def outflow(stencil: Stencil, octet: int, x: Field) -> Any:
    """A x without the loose links. It takes differences, since x may be large and nearly level."""
    row, own, weights = row_of(stencil, octet), get(x, octet), stencil.weights
    total = (eight(x, stencil.shift) + get(stencil.ties, row.edge)) * own
    beyond_0, beyond_1, beyond_2 = _beyond(row, x)
    total += eight(x, weights[0]) * _drops(stencil, row, 0, own, across_0(own, own), beyond_0)
    total += eight(x, weights[1]) * _drops(stencil, row, 1, own, across_1(own, own), beyond_1)
    return total + eight(x, weights[2]) * _drops(stencil, row, 2, own, across_2(own, own), beyond_2)


@inlined
def relax_red_first(stencil: Stencil, octet: int, inverse: Field, source: Any, x: Field) -> None:
    """Gauss-Seidel on an octet. Neighbours differ in colour, so four cells go at once."""
    own, share = get(x, octet), get(inverse, octet)
    source = _plus(stencil, x, source, _beyond(row_of(stencil, octet), x))
    own = red_and_black(share * _plus(stencil, x, source, _partners(own)), own)
    put(x, octet, share * _plus(stencil, x, source, _partners(own)))


@inlined
def relax_black_first(stencil: Stencil, octet: int, inverse: Field, source: Any, x: Field) -> None:
    own, share = get(x, octet), get(inverse, octet)
    source = _plus(stencil, x, source, _beyond(row_of(stencil, octet), x))
    own = red_and_black(own, share * _plus(stencil, x, source, _partners(own)))
    put(x, octet, share * _plus(stencil, x, source, _partners(own)))


@inlined
def defect(stencil: Stencil, octet: int, inverse: Field, source: Any, x: Field) -> Any:
    """What sweeps from zero have left of the source, where x is too small to need differences."""
    own, share = get(x, octet), get(inverse, octet)
    source = _plus(stencil, x, source, _beyond(row_of(stencil, octet), x))
    return where_positive(share, _plus(stencil, x, source, _partners(own)) - own / share)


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
def _plus(stencil: Stencil, x: Field, total: Any, neighbours: Any) -> Any:
    """Solid cells hold zero, so they send nothing."""
    total += eight(x, stencil.weights[0]) * neighbours[0]
    total += eight(x, stencil.weights[1]) * neighbours[1]
    return total + eight(x, stencil.weights[2]) * neighbours[2]


@inlined
def _drops(stencil: Stencil, row: Any, axis: int, own: Any, partner: Any, beyond: Any) -> Any:
    inner, outer = get(stencil.ones, row.inner[axis]), get(stencil.ones, row.outer[axis])
    return inner * (own - partner) + outer * (own - beyond)
