"""Gauss-Seidel within each chunk: forward before the coarse correction, backward after it."""

import numpy as np

from ..runtime.jit import inlined, lean_kernel, read_only
from ..runtime.vectors import Field
from .graph import ONE, TWO, Chunk, Graph, chunk_diagonal

# Between chunks the sweep is Jacobi. This share of each such link is added to the diagonal,
# or a strongly linked pair would swap values for ever.
_DAMPING = 0.25


class GaussSeidel:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph

        def invert(index: int) -> Field:
            diagonal = chunk_diagonal(graph.chunks[index], 1 + _DAMPING)
            return np.divide(1.0, diagonal, out=diagonal, where=diagonal > 0)

        self._inverses = graph.each_chunk(invert)

    def start(self, rhs: Field, x: Field, residual: Field, spare: Field) -> None:
        """One pre-sweep from zero into x, and its residual, which may overwrite rhs."""
        graph, rhs = self._graph, read_only(rhs)

        def sweep(index: int) -> None:
            part = graph.parts[index]
            _forward(graph.chunks[index], self._inverses[index], rhs[part], x[part], residual[part])

        graph.each_chunk(sweep)
        for chunk, part, far in zip(graph.chunks, graph.parts, graph.far_values(x), strict=True):
            _add_outer_links(chunk, x[part], far, residual[part])

    def improve(self, rhs: Field, x: Field, spare: Field) -> None:
        """One post-sweep, in place."""
        graph, rhs, far = self._graph, read_only(rhs), self._graph.far_values(x)

        def sweep(index: int) -> None:
            chunk, part = graph.chunks[index], graph.parts[index]
            pull = spare[part]
            pull[:] = rhs[part]
            _add_outer_links(chunk, x[part], far[index], pull)
            _backward(chunk, self._inverses[index], pull, x[part])

        graph.each_chunk(sweep)

    def __str__(self) -> str:
        return "Gauss-Seidel"


@lean_kernel
def _forward(chunk: Chunk, inverse: Field, rhs: Field, x: Field, residual: Field) -> None:
    """Each row is solved with its earlier neighbours, so only the later ones leave a residual."""
    starts, earlier, weights, _, _ = chunk
    value = 0.0
    for i in range(len(x)):
        first, last = np.uint64(starts[i]), starts[i + 1] - ONE
        x[i] = 0.0  # the padding reads it
        total = _gather(chunk, first, last, x, rhs[i])
        value = x[i] = total * inverse[i] + weights[last] * inverse[i] * value
        _push(chunk, first, last, value, residual)
        residual[earlier[last]] += weights[last] * value
        residual[i] = 0.0


@lean_kernel
def _backward(chunk: Chunk, inverse: Field, pull: Field, x: Field) -> None:
    """`pull` starts as the right-hand side, and gains the later neighbours' new values."""
    starts, earlier, weights, _, _ = chunk
    value = chain = 0.0
    for i in range(len(x) - 1, -1, -1):
        first, last = np.uint64(starts[i]), starts[i + 1] - ONE
        total = _gather(chunk, first, last, x, pull[i] + weights[last] * x[earlier[last]])
        value = x[i] = total * inverse[i] + chain * inverse[i] * value
        chain = weights[last]
        _push(chunk, first, last, value, pull)


@inlined
def _gather(chunk: Chunk, k: np.uint64, last: np.uint64, x: Field, total: float) -> float:
    _, earlier, weights, _, _ = chunk
    while k < last:
        total += weights[k] * x[earlier[k]] + weights[k + ONE] * x[earlier[k + ONE]]
        k += TWO
    return total


@inlined
def _push(chunk: Chunk, k: np.uint64, last: np.uint64, value: float, out: Field) -> None:
    _, earlier, weights, _, _ = chunk
    while k < last:
        out[earlier[k]] += weights[k] * value
        out[earlier[k + ONE]] += weights[k + ONE] * value
        k += TWO


@lean_kernel
def _add_outer_links(chunk: Chunk, x: Field, far: Field, out: Field) -> None:
    rows, _, weights = chunk.outer
    for k in range(len(rows)):
        out[rows[k]] += weights[k] * (far[k] + _DAMPING * x[rows[k]])
