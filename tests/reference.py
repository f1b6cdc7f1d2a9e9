"""An independent, slow assembly of the discrete problem: a loop over cells and their faces."""

from dataclasses import dataclass, field

import numpy as np
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

import vankamg as vm


@dataclass
class Case:
    shape: tuple
    spacing: tuple
    centering: str
    bc: list
    options: dict = field(default_factory=dict)

    def problem(self):
        return vm.Poisson(self.shape, self.spacing, self.centering, self.bc, **self.options)

    def source(self):
        return np.random.default_rng(1).standard_normal(self.shape)

    def divergence(self, flux):
        total = 0
        for axis, (size, step) in enumerate(zip(self.shape, self.spacing, strict=True)):
            widths = np.array([step * self._width(axis, index) for index in range(size)])
            total += np.moveaxis(np.diff(np.moveaxis(flux(axis), axis, -1)) / widths, -1, axis)
        return total

    def assemble(self, f):
        """The matrix, the right-hand side, each cell's volume, and each row's exact sum."""
        shape, ndim = self.shape, len(self.shape)
        k = self.options.get("coefficient", 1.0)
        on_faces = isinstance(k, vm.Faces)
        if on_faces:
            k = k.arrays
        else:
            k = [
                np.broadcast_to(part, shape) for part in (k if isinstance(k, tuple) else [k] * ndim)
            ]
        shift = np.broadcast_to(self.options.get("shift", 0.0), shape)
        active = self.options.get("active", np.ones(shape, bool))
        if not on_faces:
            active = active & (sum(k) + shift != 0)
        fixed = self.options.get("fixed", np.zeros(shape, bool))
        values = np.broadcast_to(self.options.get("fixed_values", 0.0), shape)
        number = np.arange(f.size).reshape(shape)
        kind = np.result_type(f, shift, *k, float)
        matrix, volumes = sparse.dok_matrix((f.size,) * 2, dtype=kind), np.ones(f.size)
        rhs, sinks = np.zeros((2, f.size), kind)

        for cell in np.ndindex(shape):
            row = number[cell]
            if not active[cell] or fixed[cell]:
                matrix[row, row], rhs[row] = 1.0, values[cell] if fixed[cell] else 0.0
                sinks[row] = 1.0
                continue
            widths = [self._width(axis, cell[axis]) for axis in range(ndim)]
            volumes[row] = volume = np.prod(widths)
            diagonal = sinks[row] = shift[cell] * volume
            rhs[row] = f[cell] * volume
            for axis, side in np.ndindex(ndim, 2):
                h, wall = self.spacing[axis], self.bc[axis][side]
                area = volume / widths[axis] / h
                other, face = list(cell), list(cell)
                other[axis] += 2 * side - 1
                face[axis] += side
                own = k[axis][tuple(face) if on_faces else cell]
                if 0 <= other[axis] < shape[axis] or isinstance(wall, vm.Periodic):
                    other[axis] %= shape[axis]
                    other = tuple(other)
                    theirs = own if on_faces else k[axis][other]
                    if other == cell or not active[other] or own * theirs == 0:
                        continue
                    link = 2 * own * theirs / (own + theirs) / h * area
                    diagonal += link
                    if fixed[other]:
                        rhs[row] += link * values[other]
                        sinks[row] += link
                    else:
                        matrix[row, number[other]] -= link
                    continue
                data = wall.flux if isinstance(wall, vm.Neumann) else wall.value
                data = data[cell[:axis] + cell[axis + 1 :]] if np.ndim(data) else data
                if isinstance(wall, vm.Neumann):
                    link, inflow = 0.0, data
                elif isinstance(wall, vm.Dirichlet):
                    link = own / (h / 2 if self.centering == "cell" else h)
                    inflow = link * data
                elif self.centering == "cell":
                    link = 1 / (1 / wall.alpha + h / 2 / own) if own else 0.0
                    inflow = link * data / wall.alpha
                else:
                    link, inflow = wall.alpha, data
                diagonal += link * area
                rhs[row] += inflow * area
                sinks[row] += link * area
            matrix[row, row] = diagonal
        return matrix.tocsr(), rhs, volumes, sinks

    def solve(self, f):
        """The direct solution, with each floating region balanced and of mean zero."""
        matrix, rhs, volumes, sinks = self.assemble(f)
        count, labels = connected_components(matrix != 0)
        floating = [labels == label for label in range(count) if not sinks[labels == label].any()]
        for region in floating:
            rhs[region] -= volumes[region] * rhs[region].sum() / volumes[region].sum()
            sinks[region.argmax()] = matrix.diagonal()[region].max() or 1.0
        links = sparse.diags(matrix.diagonal()) - matrix
        u = (_eliminate if f.size <= 3000 else _refine)(links, sinks, rhs)
        for region in floating:
            u[region] -= u[region].mean()
        return u.reshape(self.shape)

    def _width(self, axis, index):
        ends = [0, self.shape[axis] - 1]
        on_walls = sum(
            self.centering == "vertex" and index == end and isinstance(wall, vm.Neumann | vm.Robin)
            for end, wall in zip(ends, self.bc[axis], strict=True)
        )
        return 0.5 if on_walls == 1 else 1.0


def _eliminate(links, sinks, rhs):
    """Grassmann, Taksar and Heyman's elimination. It never subtracts, so no contrast spoils it."""
    weights, sinks, u, rows = links.toarray(), sinks.copy(), rhs.copy(), []
    for row in range(len(u)):
        later = row + 1 + np.flatnonzero(weights[row, row + 1 :])
        pivot = sinks[row] + weights[row, later].sum()
        shares = weights[row, later] / pivot
        weights[np.ix_(later, later)] += np.outer(shares, weights[row, later])
        sinks[later] += shares * sinks[row]
        u[later] += shares * u[row]
        rows.append((row, pivot, later, shares))
    for row, pivot, later, shares in reversed(rows):
        u[row] = u[row] / pivot + shares @ u[later]
    return u


def _refine(links, sinks, rhs):
    """SuperLU, refined with residuals from the differences across links."""
    factors = splu((sparse.diags(sinks + np.ravel(links.sum(axis=1))) - links).tocsc())
    links, u = links.tocoo(), np.zeros_like(rhs)
    for _ in range(40):
        flows = links.data * (u[links.row] - u[links.col])
        left = rhs - sinks * u
        np.subtract.at(left, links.row, flows)
        change = factors.solve(left)
        u += change
        if np.abs(change).max() <= 1e-11 * np.abs(u).max():
            return u
    raise AssertionError("The reference solution did not settle.")


@st.composite
def boxes(draw, longest=(70, 24, 9)):
    ndim = draw(st.integers(1, 3))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = tuple(int(size) for size in rng.integers(1, longest[ndim - 1] + 1, ndim))
    spacing = tuple(draw(st.sampled_from([1.0, 1.0, 0.7, 0.05, 3.0])) for _ in shape)

    def wall(axis):
        on_wall = shape[:axis] + shape[axis + 1 :]
        data = draw(st.sampled_from([0.0, 1.5, None]))
        data = rng.standard_normal(on_wall) if data is None else data
        alpha = draw(st.sampled_from([0.1, 2.0, 500.0]))
        return draw(st.sampled_from([vm.Dirichlet(data), vm.Neumann(data), vm.Robin(alpha, data)]))

    bc = [
        (vm.Periodic(),) * 2 if draw(st.integers(0, 3)) == 3 else (wall(axis), wall(axis))
        for axis in range(ndim)
    ]
    options = {
        "shift": draw(st.sampled_from([0.0, 0.0, 0.01, 40.0])),
        "coefficient": draw(st.sampled_from([1.0, 5.0, (2.0, 0.3, 1.0)[:ndim]])),
    }
    return Case(shape, spacing, draw(st.sampled_from(["vertex", "cell"])), bc, options)


def relative_error(found, expected):
    return np.abs(found - expected).max() / (np.abs(expected).max() or 1.0)
