"""The saddle-point system `[[A, G], [G', 0]]`, and its block-triangular preconditioner."""

import functools

import numpy as np

from ...equations.stokes.equations import FlowEquations
from ...krylov.cg import CG
from ...mesh.grid import HIGH, Neighbours
from ...multigrid.method import Request
from ...multigrid.operator import Operator, Workspace
from ...runtime import buffers
from ...runtime.loops import parallel_loop
from ...runtime.vectors import Field, combine
from .differences import Differences, SiteStencil
from .lattices import Darcy, Viscous
from .scalar import ScalarBlock
from .sites import Sites

_MOST_PROBES = 50  # a good cycle needs two or three
# GCR measures residuals through the cycles, so they must be linear and symmetric.
_VISCOUS = Request(sharpen=False)
_DARCY = Request(cycle="W", accel=None)  # on graphs, since mobilities would break a grid's blocks


class StokesSystem(Operator):
    """A field holds each velocity component in turn, and then the pressure.

    Its norm is the preconditioner's, which GCR minimises.
    """

    def __init__(self, equations: FlowEquations) -> None:
        staggered, grid, pore = equations.staggered, equations.grid, equations.fluid
        pores = Neighbours(grid, pore)
        faces = [Viscous(equations, pores, axis) for axis in range(grid.ndim)]
        # A face has the index of a pore, unless it is in an open high end.
        outlets = (faces[axis].free for axis, side in staggered.boundaries("open") if side == HIGH)
        sites = Sites(grid, np.flatnonzero(functools.reduce(np.logical_or, outlets, pore)))
        numbers = sites.numbers()
        self.differences = Differences(sites, numbers, faces, pore)
        self.faces = [ScalarBlock(own, numbers[1:-1], sites.size, _VISCOUS) for own in faces]
        mobilities = [self._mobility(axis) for axis in range(grid.ndim)]
        self.cells = ScalarBlock(
            Darcy(staggered, pore, mobilities), numbers[1:-1], sites.size, _DARCY
        )
        mobilities.clear()  # the levels keep their lattice, but have no more need of these
        super().__init__(grid.comm, (grid.ndim + 1) * sites.size)

    def split(self, x: Field) -> np.ndarray:
        return x.reshape(len(self.faces) + 1, -1)

    def apply(self, x: Field, out: Field) -> Field:
        self.differences.apply(self.split(x), self.split(out))
        return out

    def norm(self, residual: Field) -> float:
        dual = residual.copy()
        return abs(self.dot(self.precondition(dual, buffers.empty(dual.size)), dual)) ** 0.5

    def peak(self, field: Field) -> float:
        return super().peak(self.split(field)[:-1].ravel())

    def precondition(self, residual: Field, out: Field) -> Field:
        """Solve for the pressure first, and then for each velocity under the force that is left.

        The inverse of the Schur complement S = G' A⁻¹ G is about the identity within a pore, and
        Darcy's law from one pore to the next. The residual is replaced by what each block was
        solved for, so its product with `out` is about `force A⁻¹ force + div S⁻¹ div`.
        """
        rows, (*velocities, pressure) = self.split(residual), self.split(out)
        forces, divergence = rows[:-1], rows[-1]
        combine(divergence, -1.0, divergence, 0.0, divergence)
        combine(pressure, 1.0, divergence, 1.0, self.cells.solve(divergence, pressure))
        self.differences.subtract_gradient(forces, pressure)
        for block, force, u in zip(self.faces, forces, velocities, strict=True):
            block.solve(force, u)
        return out

    def unseen_energy(self, divergence: Field, negligible: float) -> float:
        """Return how much of the Darcy energy of a divergence residual one cycle misses.

        Each iteration of CG finds more of it, and they go on until what the cycle sees of the rest
        is negligible. So the sum does not depend on how good the cycle is.
        """
        block, level = self.cells, self.cells.level
        rhs = block.packed(divergence, buffers.empty(level.local_size))
        state, found, seen = CG(level, block.cycle, Workspace(), rhs, None), 0.0, []
        for drop in state.energy_decrements():
            seen.append(state.p_dot_r)
            if not (state.p_dot_r > negligible and drop) or len(seen) > _MOST_PROBES:
                break
            found += drop
        return max(found + seen[-1] - seen[0], 0.0)

    def _mobility(self, axis: int) -> Neighbours:
        """Return each face's own permeability, for Darcy's law.

        In a channel it is `w`, the flow under a unit force that no pressure opposes. But a wide
        chamber drags `w` through a hole in its wall, which a real flow's pressure forbids. The hole
        would seem to conduct in proportion to the chamber's width, and a divergence residual
        between two chambers would hardly show in the energy. So the resistance is
        `1 / w + |grad w|² / (2 w²)`, which is `2 A √w / √w`, the weight in Hardy's inequality. Near
        any solid it is about one over the distance squared, whatever lies beyond.
        """
        sites, stencil = self.differences.sites, self.differences.stencil
        root = buffers.empty(sites.size)
        root.fill(1.0)
        # A cycle may undershoot, but no face conducts less than one walled in on every side.
        drag = stencil.drags[axis] if stencil.drags.size else 0.0
        least = 1 / (sum(4 * slope**2 for slope in stencil.slopes) + 2 * drag)
        np.maximum(self.faces[axis].solve(root, root), least, out=root)
        np.multiply(np.sqrt(root, out=root), stencil.halves[axis] > 0, out=root)
        sites.share(root)
        mobility = buffers.empty(sites.size, np.float32)
        _resist_shear.run(sites.size, stencil, axis, root, mobility)
        return Neighbours(sites.grid, sites.scatter(mobility))


@parallel_loop
def _resist_shear(
    stencil: SiteStencil, component: int, root: Field, out: Field, start: int, stop: int
) -> None:
    """Form `w / (1 + 2 √w A √w - A w)`, from squared differences of the root."""
    neighbours, pulls, halves, slopes, _ = stencil
    for site in range(np.uint64(start), np.uint64(stop)):
        own, shear = root[site], 0.0
        for axis in range(len(slopes)):
            low, high = root[neighbours[site, axis, 0]], root[neighbours[site, axis, 1]]
            squares = (own - low) ** 2 + (own - high) ** 2
            squares += (pulls[site, component, axis] - 2.0) * own**2
            share = 1.0 if axis == component else 0.5 * halves[component, site]
            shear += share * slopes[axis] ** 2 * squares
        out[site] = own**2 / (1 + max(shear, 0.0))
