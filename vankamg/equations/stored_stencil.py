"""An operator with a weight in every cell for each of its offsets: 9 points, 27, or any others.

    (A u)_i = t_i u_i + sum_j w_ij (u_i - u_j)

Differences come first, as elsewhere, so the diagonal term t is a row's sum. The weights may have
either sign. Each edge is stored once, with the cell from which its offset leads forward. Indices
wrap round every axis, and an edge that would cross a boundary has a weight of zero.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..runtime import buffers
from ..runtime.jit import inlined, subroutine
from ..runtime.loops import parallel_loop
from ..runtime.vectors import Field, narrow
from ..stencil import ConstantStencil, Offset

Array = np.ndarray

MOST_RADIUS = 3


class Term(NamedTuple):
    """One field of a stencil, as seen from a cell: `factor * field[cell + shift]`."""

    field: int
    shift: Offset
    factor: float = 1.0
    below_zero: int = 1  # a further factor there: -1 takes magnitudes, and 0 positive parts


@dataclass(frozen=True, eq=False)
class StoredStencil:
    """`fields` has the weights of each of the `offsets`, and then the diagonal term.

    If the operator is not quite symmetric, `backward` has each row's weights for the opposite
    offsets.
    """

    offsets: tuple[Offset, ...]
    fields: Array
    periodic: tuple[bool, ...]
    backward: Array | None = None

    @classmethod
    def of_constant(
        cls, stencil: ConstantStencil, shape: Sequence[int], periodic: Sequence[bool]
    ) -> StoredStencil:
        """Return a symmetric stencil in every cell, with zeros for the values beyond a boundary."""
        offsets = tuple(offset for offset in stencil if offset > opposite(offset))
        fields = np.zeros((len(offsets) + 1, *shape))
        for weights, offset in zip(fields, offsets, strict=False):
            runs = zip(offset, shape, periodic, strict=True)
            inside = (
                slice(None) if wraps else slice(max(-step, 0), max(size - step, 0))
                for step, size, wraps in runs
            )
            weights[tuple(inside)] = -stencil[offset]
        fields[-1] = stencil.centre - cls(offsets, fields, tuple(periodic)).diagonal
        return cls(offsets, fields, tuple(periodic))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.fields.shape[1:]

    @property
    def diagonal_term(self) -> Array:
        return self.fields[-1]

    @property
    def radius(self) -> int:
        return int(np.abs(self.offsets).max(initial=0))

    @property
    def is_wide(self) -> bool:
        """Whether it couples cells that share no face."""
        return any(sum(map(abs, offset)) > 1 for offset in self.offsets)

    @functools.cached_property
    def is_constant(self) -> bool:
        """Whether all the rows that reach no boundary are the same, to rounding."""
        margin, pairs = self.radius, zip(self.shape, self.periodic, strict=True)
        inside = [slice(None) if wraps else slice(margin, size - margin) for size, wraps in pairs]
        if not (rows := self.fields[(slice(None), *inside)]).size:
            return False
        first = rows[(slice(None), *[slice(1)] * len(inside))]
        # Most stencils that vary show it in their first plane.
        return all(
            np.abs(each - first).max() <= 1e-12 * np.abs(first).max()
            for each in (rows[:, :1], rows)
        )

    def outflow(self, u: Array) -> Array:
        """Return A u."""
        out = buffers.empty(self.shape, self.fields.dtype.type)
        self._run(u.astype(out.dtype, order="C", copy=False), out)
        return out

    def residual_into(self, rhs: Field, u: Field | None, out: Field, factor: float) -> float:
        """Do as `Lattice.residual_into`."""
        outflow = None if u is None else self.outflow(u.reshape(self.shape)).reshape(-1)
        return math.sqrt(narrow(rhs, outflow, factor, out))

    def sums(self, outputs: Sequence[Iterable[Term]]) -> Array:
        """Return a field for each list of terms, which is their sum."""
        rows = [(number, term) for number, terms in enumerate(outputs) for term in terms]
        places = [(number, term.field, *term.shift, term.below_zero) for number, term in rows]
        factors = np.array([term.factor for _, term in rows]).reshape(-1, 1)
        return weighted_sums(self.fields, len(outputs), np.array(places, np.int64), factors)

    def edge_terms(self, below_zero: int = 1) -> list[Term]:
        """Return a term for each of a cell's edges, forward and backward."""
        return [
            Term(field, shift, 1.0, below_zero)
            for field, offset in enumerate(self.offsets)
            for shift in ((0,) * len(offset), opposite(offset))
        ]

    def crossing(self, axis: int, below_zero: int = 1) -> list[Term]:
        """Return a term for each weight that leads from a cell up an axis, by its squared step."""
        return [
            Term(
                field,
                opposite(offset) if offset[axis] < 0 else (0,) * len(offset),
                float(offset[axis] ** 2),
                below_zero,
            )
            for field, offset in enumerate(self.offsets)
            if offset[axis]
        ]

    def within(self, box: Sequence[slice]) -> StoredStencil:
        """Return a view of the part in a box of cells, which no edge may leave."""
        index = (slice(None), *box)
        backward = None if self.backward is None else self.backward[index]
        return replace(self, fields=self.fields[index], backward=backward)

    def contiguous(self) -> StoredStencil:
        """Return it with arrays that are not views of larger ones."""
        backward = None if self.backward is None else np.ascontiguousarray(self.backward)
        return replace(self, fields=np.ascontiguousarray(self.fields), backward=backward)

    @functools.cached_property
    def diagonal(self) -> Array:
        if np.iscomplexobj(self.fields):
            real, imaginary = (
                replace(self, fields=take(self.fields).copy()) for take in (np.real, np.imag)
            )
            return real.diagonal + 1j * imaginary.diagonal
        own = Term(len(self.offsets), (0,) * len(self.shape))
        return self.sums([[own, *self.edge_terms()]])[0]

    def at(self, cell: Sequence[int]) -> ConstantStencil:
        """Return one cell's row of the matrix."""
        row = {(0,) * len(self.shape): self.diagonal_term[tuple(cell)]}
        for field, offset in enumerate(self.offsets):
            behind = tuple(np.subtract(cell, offset) % self.shape)
            for step, place in ((offset, tuple(cell)), (opposite(offset), behind)):
                row[step] = -self.fields[field][place]
                row[(0,) * len(step)] -= row[step]
        return ConstantStencil.from_mapping(row)

    def matrix(self, free: Array | None = None) -> Any:
        """Return A for cells in C order. Those that are not `free` have a row of the identity."""
        from scipy.sparse import csr_matrix

        cells = np.arange(math.prod(self.shape)).reshape(self.shape)
        is_free, axes = np.ones(self.shape, bool) if free is None else free, range(cells.ndim)
        diagonal, entries = self.diagonal_term.copy(), []
        for field, offset in enumerate(self.offsets):
            weights = self.fields[field]
            back = np.roll(weights, offset, axes) if self.backward is None else self.backward[field]
            for step, own in ((offset, weights), (opposite(offset), back)):
                others = np.roll(cells, opposite(step), axes)
                diagonal += np.where(others == cells, 0, own)
                kept = (own != 0) & (others != cells) & is_free & is_free.take(others)
                entries.append((-own[kept], cells[kept], others[kept]))
        entries.append((np.where(is_free, diagonal, 1.0).ravel(), cells.ravel(), cells.ravel()))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return csr_matrix((values, (rows, columns)), shape=(cells.size, cells.size))

    def _run(self, u: Array, out: Array) -> None:
        fields, shape = _in_3d(self.fields), in_3d(self.shape, 1)
        offsets = np.array([in_3d(each, 0) for each in self.offsets], np.int64).reshape(-1, 3)
        backward = fields[:0] if self.backward is None else _in_3d(self.backward)
        arguments = (fields, backward, offsets, u.reshape(shape), out.reshape(shape))
        _apply.run(shape[0] * shape[1], *arguments, work=self.fields.size)


def opposite(offset: Sequence[int]) -> Offset:
    return tuple(-step for step in offset)


def in_3d(values: Any, filler: Any) -> tuple[Any, ...]:
    """Return a value for the planes, the rows and the columns. The last axis is the columns."""
    return (*values[:-1], *[filler] * (3 - len(values)), values[-1])


def weighted_sums(
    fields: Array, count: int, places: Array, factors: Array, halved: int | None = None
) -> Array:
    """Return so many sums of shifted fields.

    A row of `places` has a term's sum, its field, its shift along each axis, and its
    `below_zero`. Its row of `factors` is one number or, if an axis is `halved`, one for each sum
    along that. There the sum at J takes the fields at 2 J plus their shifts.
    """
    shape, ndim = list(fields.shape[1:]), fields.ndim - 1
    if halved is not None:
        shape[halved] = factors.shape[1]
    out, shifts = buffers.empty((count, *shape)), in_3d(places.reshape(-1, ndim + 3).T[2:-1], None)
    table = np.zeros((len(factors), 6), np.int64)
    if len(table):
        table[:, [0, 1, 5]] = places[:, [0, 1, -1]]
        table[:, 2:5] = np.transpose([0 * table[:, 0] if s is None else s for s in shifts])
    steps, sums = in_3d([1 + (axis == halved) for axis in range(ndim)], 1), _in_3d(out)
    arguments = (_in_3d(fields), table, np.ascontiguousarray(factors, float), steps, sums)
    _add_terms.run(sums.shape[1] * sums.shape[2], *arguments, work=len(table) * out[0].size // 2)
    return out


def _in_3d(fields: Array) -> Array:
    return fields.reshape(len(fields), *in_3d(fields.shape[1:], 1))


@inlined
def _wrapped(index: int, size: int) -> int:
    return index if 0 <= index < size else index % size  # a division is slow, and seldom needed


@parallel_loop
def _apply(
    fields: Array, backward: Array, offsets: Array, u: Array, out: Array, start: int, stop: int
) -> None:
    planes, rows, columns = u.shape
    for line in range(start, stop):
        plane, row = divmod(line, rows)
        own, total, diagonal_term = u[plane, row], out[plane, row], fields[-1, plane, row]
        for k in range(columns):
            total[k] = diagonal_term[k] * own[k]
        for way in range(2 * len(offsets)):
            field, sign = way // 2, 1 - 2 * (way % 2)
            i = _wrapped(plane + sign * offsets[field, 0], planes)
            j = _wrapped(row + sign * offsets[field, 1], rows)
            shift, is_theirs = _wrapped(sign * offsets[field, 2], columns), False
            weights = fields[field, plane, row]
            if sign < 0 and len(backward):
                weights = backward[field, plane, row]
            elif sign < 0:
                weights, is_theirs = fields[field, i, j], True
            for first, source, count in ((0, shift, columns - shift), (columns - shift, 0, shift)):
                along = weights[source if is_theirs else first :]
                _add_flows(total[first : first + count], along, own[first:], u[i, j, source:])


@subroutine
def _add_flows(total: Array, weights: Array, own: Array, others: Array) -> None:
    for k in range(len(total)):
        total[k] += weights[k] * (own[k] - others[k])


@parallel_loop
def _add_terms(
    fields: Array, terms: Array, factors: Array, steps: tuple, out: Array, start: int, stop: int
) -> None:
    (_, planes, rows, columns), count = fields.shape, out.shape[3]
    for line in range(start, stop):
        plane, row = divmod(line, out.shape[2])
        for number in range(len(out)):
            total = out[number, plane, row]
            for k in range(count):
                total[k] = 0.0
        for index in range(len(terms)):
            i = _wrapped(steps[0] * plane + terms[index, 2], planes)
            j = _wrapped(steps[1] * row + terms[index, 3], rows)
            total, values = out[terms[index, 0], plane, row], fields[terms[index, 1], i, j]
            if steps[2] == 2:
                for k in range(count):
                    total[k] += (
                        factors[index, k] * values[_wrapped(2 * k + terms[index, 4], columns)]
                    )
                continue
            factor = factors[index, plane * (steps[0] - 1) + row * (steps[1] - 1)]
            below_zero = factor * terms[index, 5]
            shift = _wrapped(terms[index, 4], columns)
            for first, source, length in ((0, shift, count - shift), (count - shift, 0, shift)):
                _add_scaled(total[first : first + length], values[source:], factor, below_zero)


@subroutine
def _add_scaled(total: Array, values: Array, factor: float, below_zero: float) -> None:
    for k in range(len(total)):
        total[k] += (factor if values[k] > 0 else below_zero) * values[k]
