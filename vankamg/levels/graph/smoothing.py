"""The smoothers of a graph: Gauss-Seidel, and on the finest level the user's additive ones."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import patches
from ...runtime.jit import inlined
from ...runtime.loops import parallel_loop
from ...runtime.simd import multiply_add
from ...runtime.vectors import Field, shifted
from ...smoothers import Jacobi, RedBlack, Smoother, Vanka
from ..medium import omega_of
from .cells import Cells
from .graph import COMMONEST_WIDTH, MOST_SLOTS, ONE, ZERO
from .operator import GraphOperator, PaddedRows, Slots, chunk_rows, listed_edges

# Across listed edges the sweep is Jacobi. This share of each is added to the diagonal, or a
# strongly connected pair would swap values for ever.
DAMPING = 0.25


class GaussSeidel:
    """Hybrid Gauss-Seidel: forward before the coarse correction, and backward after it.

    It is Gauss-Seidel within each chunk, and damped Jacobi between the chunks.
    """

    def __init__(self, operator: GraphOperator) -> None:
        self._operator, diagonal = operator, operator.diagonal(1 + DAMPING)
        self._inverse = np.divide(1.0, diagonal, out=diagonal, where=diagonal > 0)

    def start(self, rhs: Field, x: Field, residual: Field) -> None:
        """Pre-sweep once from zero into x, and form its residual, which may overwrite rhs."""
        operator = self._operator
        operator.each_chunk(_forward, self._inverse, rhs, x, residual)
        if operator.far.is_needed:
            operator.each_chunk(_add_listed, x, operator.far(x), residual)

    def improve(self, rhs: Field, x: Field, out: Field) -> None:
        """Post-sweep once from x into out."""
        self._operator.each_chunk(_backward, self._inverse, rhs, x, self._operator.far(x), out)


class Additive:
    """A smoother `x += omega M r`: Jacobi, Vanka with exact patches, or each colour in turn."""

    def __init__(self, smoother: Smoother, cells: Cells, operator: GraphOperator) -> None:
        self._operator, omega = operator, omega_of(smoother)
        self._updates: list[Callable[[Field, Field], None]]
        if isinstance(smoother, Vanka):
            starts, columns, values = _vanka(smoother, cells, operator)
            self._updates = [functools.partial(patches.add_product, starts, columns, values, omega)]
            return
        assert isinstance(smoother, Jacobi | RedBlack), f"{smoother} has no update on graphs."
        diagonal = operator.diagonal()
        scales = [omega / np.where(diagonal > 0, diagonal, np.inf)]
        if isinstance(smoother, RedBlack):
            indices = np.unravel_index(cells.places, cells.grid.local_shape)
            parity = sum(indices, sum(cells.grid.offset)) % 2
            scales = [scales[0] * (parity == colour) for colour in (0, 1)]
        self._updates = [functools.partial(_add_scaled, scale) for scale in scales]

    def start(self, rhs: Field, x: Field, residual: Field) -> None:
        current = rhs = rhs.copy()
        x.fill(0.0)
        for update in self._updates:
            update(current, x)
            current = self._operator.residual(rhs, x, residual)

    def improve(self, rhs: Field, x: Field, out: Field) -> None:
        """Post-sweep once from x into out. It overwrites x."""
        shifted(out, x)
        for update in reversed(self._updates):
            update(self._operator.residual(rhs, out, x), out)


def _add_scaled(scale: Field, residual: Field, x: Field) -> None:
    x += scale * residual


def _vanka(smoother: Vanka, cells: Cells, operator: GraphOperator) -> tuple[np.ndarray, ...]:
    """Return M in CSR form. Patches overhang boundaries and solids, so all weights are equal."""
    grid = cells.grid
    offsets = np.array(smoother.offsets(grid.ndim)).take(cells.lattice.order, axis=1)
    whole = np.array(grid.local_shape) == grid.shape
    wraps = whole & [axis.periodic for axis in grid.axes] & (np.ptp(offsets, axis=0) < grid.shape)
    members = patches.grid_patches(grid.local_shape, offsets, cells.places, wraps)
    scale = np.full(len(cells.places), len(offsets) ** -0.5)
    return patches.assemble(*_off_diagonal(operator), *members, scale, diagonal=operator.diagonal())


def _off_diagonal(operator: GraphOperator) -> tuple[np.ndarray, np.ndarray, Field]:
    edges, count = operator.edges(), operator.slabs.count
    edges = edges.where((edges.columns >= 0) & (edges.columns < count))
    order = np.argsort(edges.rows, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(edges.rows, minlength=count)))
    return starts, edges.columns[order].astype(np.int32), -edges.weights[order]


@parallel_loop
def _forward(
    rows: PaddedRows, inverse: Field, rhs: Field, x: Field, residual: Field, start: int, stop: int
) -> None:
    for chunk in range(start, stop):
        span, edges, width = chunk_rows(rows, chunk)
        fields = (inverse[span], rhs[span], x[span], residual[span])
        if width == COMMONEST_WIDTH:
            _forward_rows(edges, COMMONEST_WIDTH, fields)
        else:
            _forward_rows(edges, width, fields)


@inlined
def _forward_rows(edges: Slots, width: int, fields: tuple[Field, ...]) -> None:
    """Solve each row with its earlier neighbours, so that only later ones leave a residual."""
    (inverse, rhs, x, residual), weights, step = fields, edges[1], np.uint64(width)
    value, before = 0.0, ZERO
    x[0] = 0.0  # the first node's unused edges read it
    for i in range(np.uint64(len(x))):
        chain, total = weights[i * step + step - ONE], _gather(edges, i * step, width, x, rhs[i])
        value = x[i] = multiply_add(chain * inverse[i], value, total * inverse[i])
        residual[before], before = chain * value, i
        _scatter(edges, i * step, width, value, residual)
    residual[before] = 0.0


@parallel_loop
def _backward(
    rows: Any, inverse: Field, rhs: Field, x: Field, far: Field, out: Field, start: int, stop: int
) -> None:
    for chunk in range(start, stop):
        span, edges, width = chunk_rows(rows, chunk)
        pull, sources = out[span], rhs[span]
        for i in range(len(pull)):
            pull[i] = sources[i]
        _add_listed_edges(rows, chunk, x, far, out)
        if width == COMMONEST_WIDTH:
            _backward_rows(edges, COMMONEST_WIDTH, (inverse[span], x[span], pull))
        else:
            _backward_rows(edges, width, (inverse[span], x[span], pull))


@inlined
def _backward_rows(edges: Slots, width: int, fields: tuple[Field, ...]) -> None:
    """Sweep backward. Until its turn, `out` is a node's source plus what later ones sent."""
    (inverse, x, out), weights, step = fields, edges[1], np.uint64(width)
    value = next_chain = 0.0
    i = np.uint64(len(x))
    while i:
        i -= ONE
        chain, share = weights[i * step + step - ONE], inverse[i]
        total = _gather(edges, i * step, width, x, chain * x[i - ONE if i else i]) + out[i]
        value = out[i] = multiply_add(next_chain * share, value, total * share)
        next_chain = chain
        _scatter(edges, i * step, width, value, out)


@inlined
def _gather(edges: Slots, first: Any, width: int, x: Field, total: float) -> float:
    """Add what a row's earlier neighbours send, other than the one just before it."""
    earlier, weights = edges
    for slot in range(MOST_SLOTS):
        if slot == width - 1:
            break
        total += weights[first + np.uint64(slot)] * x[earlier[first + np.uint64(slot)]]
    return total


@inlined
def _scatter(edges: Slots, first: Any, width: int, value: float, out: Field) -> None:
    earlier, weights = edges
    for slot in range(MOST_SLOTS):
        if slot == width - 1:
            break
        out[earlier[first + np.uint64(slot)]] += weights[first + np.uint64(slot)] * value


@parallel_loop
def _add_listed(rows: PaddedRows, x: Field, far: Field, out: Field, start: int, stop: int) -> None:
    for chunk in range(start, stop):
        _add_listed_edges(rows, chunk, x, far, out)


@inlined
def _add_listed_edges(rows: PaddedRows, chunk: int, x: Field, far: Field, out: Field) -> None:
    for k in listed_edges(rows, chunk):
        node = rows.listed_nodes[k]
        out[node] += rows.listed_weights[k] * (far[rows.listed_ends[k]] + DAMPING * x[node])
