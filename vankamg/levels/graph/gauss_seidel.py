"""Gauss-Seidel within each chunk: forward before the coarse correction, backward after it."""

from typing import Any

import numpy as np

from ...runtime.jit import Undispatched, inlined, lean_kernel
from ...runtime.simd import multiply_add
from ...runtime.vectors import Field
from .graph import COMMONEST_WIDTH, ONE, ZERO
from .operator import Operator, Rows, Slots, chunk_rows, loose_links

# Across loose links the sweep is Jacobi. This share of each is added to the diagonal, or a
# strongly linked pair would swap values for ever.
DAMPING = 0.25


class GaussSeidel:
    def __init__(self, operator: Operator) -> None:
        self._operator, diagonal = operator, operator.diagonal(1 + DAMPING)
        self._inverse = np.divide(1.0, diagonal, out=diagonal, where=diagonal > 0)

    def start(self, rhs: Field, x: Field, residual: Field) -> None:
        """One pre-sweep from zero into x, and its residual, which may overwrite rhs."""
        operator = self._operator
        operator.each_chunk(_FORWARD, self._inverse, rhs, x, residual)
        if operator.far.is_needed:
            operator.each_chunk(_ADD_LOOSE, x, operator.far(x), residual)

    def improve(self, rhs: Field, x: Field, out: Field) -> None:
        """One post-sweep from x into out."""
        self._operator.each_chunk(_BACKWARD, self._inverse, rhs, x, self._operator.far(x), out)


@lean_kernel
def _forward(
    rows: Rows, inverse: Field, rhs: Field, x: Field, residual: Field, start: int, stop: int
) -> None:
    for chunk in range(start, stop):
        part, links, width = chunk_rows(rows, chunk)
        fields = (inverse[part], rhs[part], x[part], residual[part])
        if width == COMMONEST_WIDTH:
            _forward_rows(links, COMMONEST_WIDTH, fields)
        else:
            _forward_rows(links, width, fields)


@inlined
def _forward_rows(links: Slots, width: int, fields: tuple[Field, ...]) -> None:
    """Each row is solved with its earlier neighbours, so only the later ones leave a residual."""
    (inverse, rhs, x, residual), weights, step = fields, links[1], np.uint64(width)
    value, before = 0.0, ZERO
    x[0] = 0.0  # the first node's unused links read it
    for i in range(np.uint64(len(x))):
        chain, total = weights[i * step + step - ONE], _gather(links, i * step, width, x, rhs[i])
        value = x[i] = multiply_add(chain * inverse[i], value, total * inverse[i])
        residual[before], before = chain * value, i
        _scatter(links, i * step, width, value, residual)
    residual[before] = 0.0


@lean_kernel
def _backward(
    rows: Rows, inverse: Field, rhs: Field, x: Field, far: Field, out: Field, start: int, stop: int
) -> None:
    for chunk in range(start, stop):
        part, links, width = chunk_rows(rows, chunk)
        pull, sources = out[part], rhs[part]
        for i in range(len(pull)):
            pull[i] = sources[i]
        _add_loose_links(rows, chunk, x, far, out)
        if width == COMMONEST_WIDTH:
            _backward_rows(links, COMMONEST_WIDTH, (inverse[part], x[part], pull))
        else:
            _backward_rows(links, width, (inverse[part], x[part], pull))


@inlined
def _backward_rows(links: Slots, width: int, fields: tuple[Field, ...]) -> None:
    """Until its turn, a node's `out` is its source plus what its later neighbours have sent."""
    (inverse, x, out), weights, step = fields, links[1], np.uint64(width)
    value = next_chain = 0.0
    i = np.uint64(len(x))
    while i:
        i -= ONE
        chain, share = weights[i * step + step - ONE], inverse[i]
        total = _gather(links, i * step, width, x, chain * x[i - ONE if i else i]) + out[i]
        value = out[i] = multiply_add(next_chain * share, value, total * share)
        next_chain = chain
        _scatter(links, i * step, width, value, out)


@inlined
def _gather(links: Slots, first: Any, width: int, x: Field, total: float) -> float:
    """Add what a row's earlier neighbours send, other than the one just before it."""
    earlier, weights = links
    if width == COMMONEST_WIDTH:
        total += weights[first] * x[earlier[first]]
        return total + weights[first + ONE] * x[earlier[first + ONE]]
    for k in range(first, first + np.uint64(width - 1)):
        total += weights[k] * x[earlier[k]]
    return total


@inlined
def _scatter(links: Slots, first: Any, width: int, value: float, out: Field) -> None:
    earlier, weights = links
    if width == COMMONEST_WIDTH:
        out[earlier[first]] += weights[first] * value
        out[earlier[first + ONE]] += weights[first + ONE] * value
        return
    for k in range(first, first + np.uint64(width - 1)):
        out[earlier[k]] += weights[k] * value


@lean_kernel
def _add_loose(rows: Rows, x: Field, far: Field, out: Field, start: int, stop: int) -> None:
    for chunk in range(start, stop):
        _add_loose_links(rows, chunk, x, far, out)


@inlined
def _add_loose_links(rows: Rows, chunk: int, x: Field, far: Field, out: Field) -> None:
    for k in loose_links(rows, chunk):
        node = rows.loose_nodes[k]
        out[node] += rows.loose_weights[k] * (far[rows.loose_ends[k]] + DAMPING * x[node])


_FORWARD, _BACKWARD, _ADD_LOOSE = map(Undispatched, (_forward, _backward, _add_loose))
