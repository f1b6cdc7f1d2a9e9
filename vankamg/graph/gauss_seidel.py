"""Gauss-Seidel within each chunk: forward before the coarse correction, backward after it."""

import numpy as np

from ..runtime.jit import Undispatched, inlined, lean_kernel
from ..runtime.simd import multiply_add
from ..runtime.vectors import Field
from .graph import ONE
from .operator import Operator, Rows, chunk_rows, loose_links

# Across loose links the sweep is Jacobi. This share of each is added to the diagonal, or a
# strongly linked pair would swap values for ever.
_DAMPING = 0.25


class GaussSeidel:
    def __init__(self, operator: Operator) -> None:
        self._operator, diagonal = operator, operator.diagonal(1 + _DAMPING)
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

    def __str__(self) -> str:
        return "Gauss-Seidel"


@lean_kernel
def _forward(
    rows: Rows, inverse: Field, rhs: Field, x: Field, residual: Field, start: int, stop: int
) -> None:
    for chunk in range(start, stop):
        part, earlier, weights = chunk_rows(rows, chunk)
        fields, slots = (inverse[part], x[part], residual[part]), earlier.shape[1] - 1
        if slots == 2:
            _forward_rows(earlier, weights, 2, rhs[part], fields)
        else:
            _forward_rows(earlier, weights, slots, rhs[part], fields)


@inlined
def _forward_rows(
    earlier: np.ndarray, weights: np.ndarray, slots: int, rhs: Field, fields: tuple[Field, ...]
) -> None:
    """Each row is solved with its earlier neighbours, so only the later ones leave a residual."""
    inverse, x, residual = fields
    value = x[0] = 0.0  # the first node's unused links read it
    for i in range(np.uint64(len(x))):
        total = rhs[i]
        for slot in range(slots):
            total += weights[i, slot] * x[earlier[i, slot]]
        value = x[i] = multiply_add(weights[i, slots] * inverse[i], value, total * inverse[i])
        residual[i - ONE if i else i] = weights[i, slots] * value
        for slot in range(slots):
            residual[earlier[i, slot]] += weights[i, slot] * value
    residual[len(x) - 1] = 0.0


@lean_kernel
def _backward(
    rows: Rows, inverse: Field, rhs: Field, x: Field, far: Field, out: Field, start: int, stop: int
) -> None:
    for chunk in range(start, stop):
        part, earlier, weights = chunk_rows(rows, chunk)
        fields, slots = (inverse[part], x[part], out[part]), earlier.shape[1] - 1
        pull, sources = out[part], rhs[part]
        for i in range(len(pull)):
            pull[i] = sources[i]
        _add_loose_links(rows, chunk, x, far, out)
        if slots == 2:
            _backward_rows(earlier, weights, 2, fields)
        else:
            _backward_rows(earlier, weights, slots, fields)


@inlined
def _backward_rows(
    earlier: np.ndarray, weights: np.ndarray, slots: int, fields: tuple[Field, ...]
) -> None:
    """Until its turn, a node's `out` is its source plus what its later neighbours have sent."""
    inverse, x, out = fields
    value = chain = 0.0
    for step in range(len(x)):
        i = np.uint64(len(x) - 1 - step)
        total = out[i] + weights[i, slots] * x[i - ONE if i else i]
        for slot in range(slots):
            total += weights[i, slot] * x[earlier[i, slot]]
        value = out[i] = multiply_add(chain * inverse[i], value, total * inverse[i])
        chain = weights[i, slots]
        for slot in range(slots):
            out[earlier[i, slot]] += weights[i, slot] * value


@lean_kernel
def _add_loose(rows: Rows, x: Field, far: Field, out: Field, start: int, stop: int) -> None:
    for chunk in range(start, stop):
        _add_loose_links(rows, chunk, x, far, out)


@inlined
def _add_loose_links(rows: Rows, chunk: int, x: Field, far: Field, out: Field) -> None:
    for k in loose_links(rows, chunk):
        node = rows.loose_nodes[k]
        out[node] += rows.loose_weights[k] * (far[rows.loose_ends[k]] + _DAMPING * x[node])


_FORWARD, _BACKWARD, _ADD_LOOSE = map(Undispatched, (_forward, _backward, _add_loose))
