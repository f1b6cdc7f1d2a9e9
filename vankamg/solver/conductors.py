"""Floating bodies and capacitances, by superposition.

A body's unit potential is 1 in it and 0 in every other, with no other data. The flow out of body i
under any u is taken as `phi_i . (A u - b)` over all cells. The free cells add nothing to that if u
is exact, and otherwise they cancel its error to first order.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..equations.poisson.balance import balance_of, norms_by_part
from ..equations.poisson.equations import PoissonEquations
from ..equations.poisson.fixed_values import FixedValues, raised
from ..equations.poisson.isolation import find_isolated
from ..equations.poisson.sources import Sources
from ..runtime.memory import require_memory
from .fluxes import in_double
from .solution import Solution

_ROUNDING = 4 * np.finfo(float).eps


class Superposed(NamedTuple):
    """A potential in which the floating bodies have their totals."""

    u: np.ndarray
    sources: Sources  # with those bodies' values
    error: float  # relative to the greatest u


class UnitPotentials:
    """The unit potentials of some bodies. All methods are collective.

    Attributes:
        matrix: The flow out of each body under each potential, in units of `grid.volume_unit`.
        uncertainty: A bound on the error in each entry of that.
        isolated: The groups of these bodies that nothing anchors, or None.
    """

    def __init__(
        self,
        equations: PoissonEquations,
        numbers: Sequence[int],
        solve: Callable[[Sources], Solution],
    ) -> None:
        self._equations, self._numbers, grid = equations, list(numbers), equations.grid
        with grid.comm.guard():
            require_memory(
                np.dtype(equations.dtype).itemsize * len(numbers) * grid.local_size,
                f"Keeping a potential for each of {len(numbers)} bodies",
                "Use a coarser grid, or give floating bodies as cells of a high coefficient.",
            )
        self._potentials: np.ndarray = np.empty((len(numbers), *grid.local_shape), equations.dtype)
        self.matrix: np.ndarray = np.zeros((len(numbers),) * 2, equations.dtype)
        self._errors, self._residuals = np.zeros((2, len(numbers)))
        nothing = Sources(np.broadcast_to(0.0, grid.local_shape), {}, 0.0)
        nothing = nothing._replace(is_complex=equations.dtype is np.complex128)
        for index, unit in enumerate(np.eye(len(numbers))):
            solution = solve(sources := self._raised(nothing, unit))
            self._potentials[index], self._errors[index] = solution.u, solution.error
            flows, self._residuals[index] = self._outflows(sources, solution.u, index + 1)
            self.matrix[index, : index + 1] = self.matrix[: index + 1, index] = flows
        roots = np.sqrt(self._errors * self._residuals)
        self.uncertainty = np.outer(roots, roots) + _ROUNDING * np.abs(self.matrix)
        self.isolated = find_isolated(equations, numbers)
        self._groups = np.zeros(len(numbers), int)
        if self.isolated:
            self._groups = self.isolated.of_bodies[self._numbers]
            is_alone = (self._groups > 0) & (np.bincount(self._groups)[self._groups] == 1)
            for table in (self.matrix, self.uncertainty):  # nothing can flow from such a body
                table[is_alone] = table[:, is_alone] = 0.0

    def guessed(self, sources: Sources, u: np.ndarray) -> Sources:
        """Return the sources with each body at the value that a guess has in it."""
        equations, count = self._equations, len(self._equations.medium.owners.roles)
        points = equations.medium.owners.points
        assert points is not None
        values = np.zeros(count, u.dtype)
        values[points[points > 0]] = u[points > 0]
        values = np.nan_to_num(values[self._numbers], posinf=0.0, neginf=0.0)
        everyone = np.array(equations.grid.comm.gather(values))
        return self._raised(sources, everyone[np.abs(everyone).argmax(0), range(len(values))])

    def balanced(self, sources: Sources, allowed: float | None) -> Sources:
        """Return the sources less each isolated group's net, which may be a share of their size."""
        equations, isolated = self._equations, self.isolated
        if isolated is None:
            return sources
        grid, free = equations.grid, equations.free
        with grid.comm.guard():
            grid.require_finite(sources.f, "f", free)
        still = sources.with_fixed(FixedValues())
        residual, outflows, _ = balance_of(equations, [(still, np.zeros(grid.local_shape))])
        net, size = isolated.sums(residual, equations), isolated.sums(np.abs(residual), equations)
        np.add.at(net, isolated.of_bodies, sources.totals - outflows)
        np.add.at(size, isolated.of_bodies, np.abs(sources.totals) + np.abs(outflows))
        net[0], volumes = 0.0, isolated.sums(equations.volumes * free, equations)
        limits = np.where(volumes > 0, 2.0 if allowed is None else allowed, _ROUNDING)
        for group in np.flatnonzero(np.abs(net) > limits * size):
            role = equations.medium.owners.roles[int((isolated.of_bodies == group).argmax())]
            if not volumes[group]:
                raise ValueError(
                    f"The floating {role.name} touches no free cell, so nothing can flow from it. "
                    "Make its total zero, or move the solids that enclose it."
                )
            raise ValueError(
                f"Nothing anchors the floating {role.name} and the cells round it, so there the "
                f"totals, f and the fluxes must add up to zero, but they make "
                f"{net[group] * grid.volume_unit:.3g}. Give some boundary or body a Dirichlet "
                "condition, or pass balance=True to take the mean from f."
            )
        if not net.any():
            return sources
        means = net / np.where(volumes > 0, volumes, np.inf)
        return sources._replace(f=sources.f - means[isolated.of_cells])

    def superposed(self, sources: Sources, u: np.ndarray, error: float) -> Superposed:
        """Add to a potential with some relative error what gives the bodies their totals."""
        equations, comm = self._equations, self._equations.grid.comm
        u = np.array(in_double(equations, sources, u))
        error *= comm.largest(float(np.abs(u).max(initial=0.0)))
        unmet = sources.totals[self._numbers] - self._outflows(sources, u, len(self._numbers))[0]
        # One body of each isolated group stays where it is.
        firsts = np.unique(self._groups, return_index=True)[1]
        moves = np.ones(len(unmet), bool)
        moves[firsts] = self._groups[firsts] == 0
        inverse = np.zeros_like(self.matrix)
        inverse[np.ix_(moves, moves)] = _inverse(self.matrix[np.ix_(moves, moves)])
        changes = inverse @ unmet
        for change, potential in zip(changes, self._potentials, strict=True):
            u += change * potential
        doubts = np.abs(inverse) @ (self._residuals * error + self.uncertainty @ np.abs(changes))
        error = np.hypot.reduce([error, *np.abs(changes) * self._errors]) + doubts.max()
        if self.isolated:
            means = self.isolated.means(u, 1.0, equations)
            u -= means[self.isolated.of_cells]
            changes -= means[self._groups]
        sources = self._raised(sources, changes)
        np.copyto(u, sources.fixed_values, where=equations.medium.fixed)  # type: ignore[arg-type]
        peak = comm.largest(float(np.abs(u).max(initial=0.0)))
        return Superposed(u, sources, float(error / peak if peak else error))

    def _outflows(self, sources: Sources, u: np.ndarray, count: int) -> tuple[np.ndarray, float]:
        """Return the flows out of the first few bodies, and the 1-norm of the residual."""
        residual, outflows, _ = balance_of(self._equations, [(sources, u)])
        potentials = self._potentials[:count].reshape(count, residual.size)
        unseen = self._equations.grid.comm.total(np.einsum("ij,j", potentials, residual.ravel()))
        return outflows[self._numbers[:count]] - unseen, norms_by_part(
            self._equations, residual
        ).sum()

    def _raised(self, sources: Sources, values: np.ndarray) -> Sources:
        medium = self._equations.medium
        amounts = np.zeros(len(medium.owners.roles), values.dtype)
        amounts[self._numbers] = values
        return sources.with_fixed(raised(medium, sources.fixed, amounts))


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert a matrix whose diagonal is first moved by its rounding, so that no pivot is zero."""
    floor = _ROUNDING * matrix.diagonal() + np.finfo(float).tiny
    return np.linalg.inv(matrix + np.diag(floor))
