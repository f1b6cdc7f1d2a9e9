"""Staggered Stokes multigrid on a periodic grid, assembled from its definition with SciPy."""

import functools
import math

import numpy as np
import scipy.sparse as sp


def shifted(shape, offset):
    """(S x)[i] = x[i + offset]."""
    lines = [sp.csr_array(np.roll(np.eye(n), k, 1)) for n, k in zip(shape, offset, strict=True)]
    return functools.reduce(sp.kron, lines).tocsr()


def circulant(stencil, shape):
    return sum(weight * shifted(shape, offset) for offset, weight in stencil.items())


class Grid:
    def __init__(self, shape, spacing, shift):
        self.shape, self.spacing, self.shift = shape, spacing, shift
        self.ndim, self.cells = len(shape), math.prod(shape)
        identity, self.units = sp.eye(self.cells), np.eye(self.ndim, dtype=int)
        self.gradients = [
            (identity - shifted(shape, -unit)) / h
            for unit, h in zip(self.units, spacing, strict=True)
        ]
        self.A = (shift * identity + sum(G.T @ G for G in self.gradients)).tocsr()
        self.G = sp.vstack(self.gradients)
        self.L = sp.bmat([[sp.block_diag([self.A] * self.ndim), self.G], [self.G.T, None]]).tocsr()

    def coarser(self, halved):
        factors = np.where(halved, 2, 1)
        return Grid(tuple(self.shape // factors), tuple(self.spacing * factors), self.shift)

    def transfer(self, halved, between_cells):
        """From the coarser grid, given the weights of coarse cell 0 on the fine cells round it."""

        def line(n, weights):
            return circulant({(-at,): weight for at, weight in weights.items()}, [n])[:, ::2]

        between_faces = {-1: 0.5, 0: 1, 1: 0.5}
        blocks = [
            [
                line(n, between_faces if axis == field else between_cells) if used else sp.eye(n)
                for axis, (n, used) in enumerate(zip(self.shape, halved, strict=True))
            ]
            for field in range(self.ndim + 1)
        ]
        return sp.block_diag([functools.reduce(sp.kron, lines) for lines in blocks]).tocsr()

    def prolongation(self, halved):
        return self.transfer(halved, {-1: 0.25, 0: 0.75, 1: 0.75, 2: 0.25})

    def restriction(self, halved):
        return self.transfer(halved, {0: 1, 1: 1}).T / 2 ** sum(halved)

    def braess_sarazin(self, inner, schur_omega):
        """From residuals to corrections, given omega M. A weight of None solves exactly."""
        M, G = sp.block_diag([inner] * self.ndim).toarray(), self.G.toarray()
        schur = G.T @ M @ G
        if schur_omega is None:
            inverse = np.linalg.pinv(schur, 1e-12)
        else:
            inverse = np.diag(schur_omega / schur.diagonal())
        dp = inverse @ np.hstack([G.T @ M, -np.eye(self.cells)])
        return np.vstack([np.hstack([M, 0 * G]) - M @ G @ dp, dp])

    def cell_vanka(self, omega):
        """The same, by one solve for each cell."""
        L, shares = self.L.toarray(), np.array([0.5] * 2 * self.ndim + [1])
        total = np.zeros_like(L)
        for cell in np.ndindex(self.shape):
            points = [(a, cell + side * self.units[a]) for a in range(self.ndim) for side in (0, 1)]
            rows = [
                field * self.cells + np.ravel_multi_index(tuple(at), self.shape, mode="wrap")
                for field, at in [*points, (self.ndim, cell)]
            ]
            patch = np.ix_(rows, rows)
            total[patch] += omega * shares[:, None] * np.linalg.inv(L[patch])
        return total

    def coupled(self, sweep):
        """The same, by the formula of a `CoupledSweep`."""
        trial, velocity, push = (
            sp.block_diag([circulant(stencil, self.shape) for stencil in part])
            for part in (sweep.trial, sweep.velocity, sweep.push)
        )
        dp = sweep.pressure * sp.hstack([self.G.T @ trial, -sp.eye(self.cells)])
        return sp.vstack([sp.hstack([velocity, 0 * self.G]) - push @ self.G @ dp, dp]).tocsr()


def cycle_matrix(grid, plan, smoother, sweeps, kind):
    """What a cycle leaves of an error. `smoother(grid, halved)` takes residuals to corrections."""

    def approximate_inverse(grid, plan, kind):
        if not plan:
            return np.linalg.pinv(grid.L.toarray(), 1e-12)
        coarse, identity = grid.coarser(plan[0]), np.eye(grid.L.shape[0])
        first, *second = {"V": "V", "W": "WW", "F": "FV"}[kind]
        below = approximate_inverse(coarse, plan[1:], first)
        for visit in second:
            left = np.eye(len(below)) - coarse.L @ below
            below = below + approximate_inverse(coarse, plan[1:], visit) @ left
        correction = grid.prolongation(plan[0]) @ below @ grid.restriction(plan[0])
        relax, total = smoother(grid, plan[0]), 0 * identity
        for step in [relax] * sweeps[0] + [correction] + [relax] * sweeps[1]:
            total = total + step @ (identity - grid.L @ total)
        return total

    return np.eye(grid.L.shape[0]) - approximate_inverse(grid, plan, kind) @ grid.L


def without_singular_waves(matrix, grid, plan):
    """Less the harmonics of frequency zero, which repeat in every cell of the last level."""
    periods = 2 ** np.sum(plan, axis=0)
    means = [
        np.kron(np.full((n // period,) * 2, period / n), np.eye(period))
        for n, period in zip(grid.shape, periods, strict=True)
    ]
    return matrix - matrix @ functools.reduce(np.kron, [np.eye(grid.ndim + 1), *means])
