"""The scalar problems whose cycles precondition a flow of varying viscosity."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ...equations.lattice import Couplings, Lattice
from ...mesh.grid import ABOVE, BELOW, Values, layer, quotient
from ...mesh.halo import Halo
from ...runtime.vectors import Field
from .stress import Stress


class HaloLattice(Lattice):
    """A lattice that is formed from fields of a `Halo`. The points that are not free are zero."""

    free: np.ndarray

    def __init__(self, halo: Halo, free: Field) -> None:
        self.grid, self.halo, self._free = halo.grid, halo, free
        self.free = np.ascontiguousarray(halo.cells(free))

    @abstractmethod
    def weights(self, planes: slice, axis: int) -> np.ndarray:
        """Return the coefficient on the `n + 1` links along an axis, even the closed ones."""

    def own_terms(self, planes: slice) -> Values:
        return 0.0

    def forget_coefficients(self) -> None:
        """Drop the arrays that are its own. Its levels keep it, but have no more need of those."""

    def couplings(self, planes: slice) -> Couplings:
        conductances, diagonal_term = [], np.zeros(self.grid.block_shape(planes))
        diagonal_term += self.own_terms(planes)
        for axis, line in enumerate(self.grid.axes):
            is_loop = line.periodic and line.size == 1  # nothing flows from a point to itself
            weights = self.weights(planes, axis) * np.float64((not is_loop) / line.spacing**2)
            conductances.append(
                weights * np.logical_and(*self.halo.sides(self._free, planes, axis))
            )
            weights -= conductances[axis]
            diagonal_term += weights[layer(axis, BELOW)] + weights[layer(axis, ABOVE)]
        return Couplings(conductances, diagonal_term * self.free[planes])


class Component(HaloLattice):
    """This is one diagonal block of A, with an `anchor` if nothing else resists a uniform flow."""

    def __init__(self, stress: Stress, axis: int, anchor: float) -> None:
        super().__init__(stress.halo, stress.free[axis])
        self._stress, self._axis, self._anchor = stress, axis, anchor

    def weights(self, planes: slice, axis: int) -> np.ndarray:
        if axis == self._axis:
            return 2 * self.halo.sides(self._stress.viscosities, planes, axis)[0]
        return self.halo.sides(self._stress.edges[axis + self._axis - 1], planes, axis)[1]

    def own_terms(self, planes: slice) -> Values:
        if not len(self._stress.drags):
            return self._anchor
        return (
            np.add(*self.halo.sides(self._stress.drags, planes, self._axis))[
                layer(self._axis, BELOW)
            ]
            / 2
        )


class Darcy(HaloLattice):
    """This is `-div(w grad p)`, for a mobility w on each face."""

    def __init__(self, stress: Stress, mobilities: Sequence[Field]) -> None:
        super().__init__(stress.halo, stress.free[-1])
        self._mobilities = mobilities

    def weights(self, planes: slice, axis: int) -> np.ndarray:
        return self.halo.sides(self._mobilities[axis], planes, axis)[1]

    def forget_coefficients(self) -> None:
        del self._mobilities


class Diffusion(HaloLattice):
    """This is `-div(k grad u) + c u` in the fluid. If it `has_walls`, u is zero all round."""

    def __init__(
        self, stress: Stress, k: Field, shift: Values = 0.0, has_walls: bool = False
    ) -> None:
        super().__init__(stress.halo, stress.free[-1])
        self._k, self._shift, self._has_walls = k, shift, has_walls

    def weights(self, planes: slice, axis: int) -> np.ndarray:
        below, above = self.halo.sides(self._k, planes, axis)
        means = 2 * quotient(below, below + above) * above
        return np.where(means > 0, means, 2 * (below + above)) if self._has_walls else means

    def own_terms(self, planes: slice) -> Values:
        return self._shift[planes] if isinstance(self._shift, np.ndarray) else self._shift

    def forget_coefficients(self) -> None:
        del self._k, self._shift
