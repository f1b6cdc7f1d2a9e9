"""The saddle-point system `[[A, G], [G', 0]]`, and its block-triangular preconditioner."""

import functools

import numpy as np

from ...equations.stokes.equations import FlowEquations
from ...equations.stokes.sources import FlowSources
from ...mesh.grid import HIGH, Neighbours, Values
from ...multigrid.method import Request
from ...runtime import buffers
from ...runtime.jit import lean_kernel
from ...runtime.threads import run_split
from ...runtime.vectors import Field, combine, dot, peak, shifted
from .differences import Differences, Stencil
from .lattices import Darcy, Viscous
from .scalar import Block
from .sites import Sites

_MOST_PROBES = 50  # a good cycle needs two or three
# GCR measures residuals through the cycles, so they must be linear and symmetric.
_VISCOUS = Request(sharpen=False)
_DARCY = Request(cycle="W", accel=None)  # on graphs, since mobilities would break a grid's blocks


class StokesSystem:
    """A vector holds each velocity component in turn, and then the pressure."""

    def __init__(self, equations: FlowEquations) -> None:
        staggered, grid, pore = equations.staggered, equations.grid, equations.fluid
        self.comm, pores = grid.comm, Neighbours(grid, pore)
        faces = [Viscous(equations, pores, axis) for axis in range(grid.ndim)]
        # A face has the index of a pore, unless it is in an open high end.
        outlets = (faces[axis].free for axis, side in staggered.boundaries("open") if side == HIGH)
        sites = Sites(grid, np.flatnonzero(functools.reduce(np.logical_or, outlets, pore)))
        numbers = sites.numbers()
        self.differences = Differences(sites, numbers, faces, pore)
        self._faces = [Block(own, numbers[1:-1], sites.size, _VISCOUS) for own in faces]
        mobilities = [self._mobility(axis) for axis in range(grid.ndim)]
        self._cells = Block(Darcy(staggered, pore, mobilities), numbers[1:-1], sites.size, _DARCY)
        mobilities.clear()  # the levels keep their lattice, but have no more need of these
        self.size = (grid.ndim + 1) * sites.size

    @property
    def blocks(self) -> list[Block]:
        return [*self._faces, self._cells]

    def split(self, x: Field) -> np.ndarray:
        return x.reshape(len(self._faces) + 1, -1)

    def peak_speed(self, x: Field) -> float:
        return self.comm.largest(peak(self.split(x)[:-1].ravel()))

    def right_hand_side(self, sources: FlowSources) -> Field:
        rhs, sites = buffers.zeros(self.size), self.differences.sites
        for part, row in enumerate(self.split(rhs)):
            values: Values | None = sources.uniform(part)
            if values is None:
                values = sites.gather(sources.row(part, np.empty(sites.grid.local_shape)))
            if np.any(values):
                np.multiply(self.differences.shares(part), values, out=row)
        return rhs

    def apply(self, x: Field, out: Field) -> Field:
        self.differences.apply(self.split(x), self.split(out))
        return out

    def precondition(self, residual: Field, out: Field) -> None:
        """The pressure first, and then each velocity under the force that it leaves.

        The inverse of the Schur complement S = G' A⁻¹ G is about the identity within a pore,
        and Darcy's law from one pore to the next. The residual ends as what each block was
        solved for, so its product with `out` is about `force A⁻¹ force + leak S⁻¹ leak`.
        """
        rows, (*velocities, pressure) = self.split(residual), self.split(out)
        forces, leak = rows[:-1], rows[-1]
        combine(leak, -1.0, leak, 0.0, leak)
        combine(pressure, 1.0, leak, 1.0, self._cells.solve(leak, pressure))
        self.differences.push(forces, pressure)
        for block, force, u in zip(self._faces, forces, velocities, strict=True):
            block.solve(force, u)

    def unseen_energy(self, x: Field, negligible: float) -> float:
        """How much of the Darcy energy of a flow's leak one cycle misses.

        Each step of conjugate gradients finds more of it, and they go on until what the cycle
        sees of the rest is negligible. So the sum does not depend on how good the cycle is.
        """
        block, total = self._cells, self.comm.total
        leak, direction, image = buffers.empty((3, block.level.local_size), block.level.precision)
        block.packed(self.differences.leak(self.split(x)), leak)
        shifted(direction, block.cycle(leak))
        seen = left = total(dot(leak, direction))
        found = 0.0
        for _ in range(_MOST_PROBES):
            stiffness = total(dot(direction, block.level.apply(direction, image)))
            if not (left > negligible and stiffness > 0):
                break
            found += left**2 / stiffness
            pressure = block.cycle(combine(leak, 1.0, leak, -left / stiffness, image))
            combine(direction, 1.0, pressure, -total(dot(pressure, image)) / stiffness, direction)
            left = total(dot(leak, direction))
        return max(found + left - seen, 0.0) / block.level.scale

    def _mobility(self, axis: int) -> Neighbours:
        """Each face's own permeability, for Darcy's law.

        In a channel it is `w`, the flow under a unit force that no pressure opposes. But a wide
        chamber drags `w` through a hole in its wall, which a real flow's pressure forbids. The hole
        would seem to conduct in proportion to the chamber's width, and a leak from one chamber to
        the next would hardly show in the energy. So the resistance is `1 / w + |grad w|² / (2 w²)`,
        which is `2 A √w / √w`, the weight in Hardy's inequality. Near any solid it is about one
        over the distance squared, whatever lies beyond.
        """
        sites, stencil = self.differences.sites, self.differences.stencil
        root = buffers.empty(sites.size)
        root.fill(1.0)
        # A cycle may undershoot, but no face conducts less than one walled in on every side.
        drag = stencil.drags[axis] if stencil.drags.size else 0.0
        least = 1 / (sum(4 * slope**2 for slope in stencil.slopes) + 2 * drag)
        np.maximum(self._faces[axis].solve(root, root), least, out=root)
        np.multiply(np.sqrt(root, out=root), stencil.halves[axis] > 0, out=root)
        sites.share(root)
        mobility = buffers.empty(sites.size, np.float32)
        run_split(_resist_shear, sites.size, stencil, axis, root, mobility)
        return Neighbours(sites.grid, sites.scatter(mobility))


@lean_kernel
def _resist_shear(
    stencil: Stencil, component: int, root: Field, out: Field, start: int, stop: int
) -> None:
    """`w / (1 + 2 √w A √w - A w)`, from squared differences of the root."""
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
