"""The saddle-point system `[[A, G], [G', 0]]`, and its block-triangular preconditioner."""

import itertools

import numpy as np

from ..media.backend import MediumBackend
from ..multigrid.cycles import cycle
from ..multigrid.level import Workspace
from ..multigrid.method import Request
from ..problem.grid import Grid, Neighbours
from ..problem.lattice import Lattice
from ..runtime.vectors import Field, combine, dot, shifted
from .differences import Difference, Numbering
from .lattices import Darcy, Viscous
from .sample import Sample

_REQUEST = Request(cycle="W", accel=None)
_MOST_PROBES = 50  # a good cycle needs two or three


class Block:
    """One scalar problem: its unknowns, its operator, and a cycle for it."""

    def __init__(self, lattice: Lattice) -> None:
        backend = MediumBackend(lattice, _REQUEST)
        self.cells, self.places = backend.tier.cells, backend.tier.cells.places
        self.level, self._work = backend.finest, Workspace()

    def cycle(self, rhs: Field) -> Field:
        """The result lasts until the next call."""
        return cycle(self.level, self._work, rhs, None, "W")


class StokesSystem:
    """A vector holds each velocity component in turn, and then the pressure.

    The drop's mean gradient acts as a uniform force, so that pressure is what a linear fall
    leaves over, and is zero at open ends.
    """

    def __init__(self, sample: Sample, pore: np.ndarray) -> None:
        grid, self._axis, self.team = sample.grid, sample.axis, sample.grid.team
        pores = Neighbours(grid, pore)
        self._faces = [Block(Viscous(sample, pores, axis)) for axis in range(grid.ndim)]
        mobilities = [_mobility(block, grid) for block in self._faces]
        self._cells = Block(Darcy(sample, pore, mobilities))
        mobilities.clear()  # the levels keep their lattice, but have no more need of these
        self.places = [block.places for block in (*self._faces, self._cells)]
        *faces, cells = self.places
        numbering = Numbering(grid, cells)
        self._gradients = [Difference(numbering, own, axis, -1) for axis, own in enumerate(faces)]
        self._transposes = [
            Difference(Numbering(grid, own), cells, axis, 1) for axis, own in enumerate(faces)
        ]
        self._bounds = np.cumsum([0, *map(len, self.places)]).tolist()
        self.size = self._bounds[-1]
        self._force = sample.shares()[sample.layers_of(faces[sample.axis])] / sample.length

    def split(self, x: Field) -> list[Field]:
        return [x[start:stop] for start, stop in itertools.pairwise(self._bounds)]

    def power(self, x: Field) -> float:
        """What the force spends on a flow, `b . x`."""
        return self.team.total(dot(self._force, self.split(x)[self._axis]))

    def apply(self, x: Field, out: Field) -> Field:
        (*velocities, pressure), (*forces, leak) = self.split(x), self.split(out)
        leak.fill(0.0)
        for axis, (u, force) in enumerate(zip(velocities, forces, strict=True)):
            self._gradients[axis].add(self._faces[axis].level.apply(u, force), pressure)
            self._transposes[axis].add(leak, u)
        return out

    def residual(self, x: Field, out: Field) -> Field:
        along = self.split(combine(out, -1.0, self.apply(x, out), 0.0, out))[self._axis]
        combine(along, 1.0, along, 1.0, self._force)
        return out

    def precondition(self, residual: Field, out: Field) -> None:
        """The pressure first, and then each velocity under the force that it leaves.

        The inverse of the Schur complement S = G' A⁻¹ G is about the identity within a pore,
        and Darcy's law from one pore to the next. The residual ends as what each block was
        solved for, so its product with `out` is about `force A⁻¹ force + leak S⁻¹ leak`.
        """
        (*forces, leak), (*velocities, pressure) = self.split(residual), self.split(out)
        combine(leak, -1.0, leak, 0.0, leak)
        combine(pressure, 1.0, leak, 1.0, self._cells.cycle(leak))
        for axis, (u, force) in enumerate(zip(velocities, forces, strict=True)):
            self._gradients[axis].add(force, pressure, -1.0)
            shifted(u, self._faces[axis].cycle(force))

    def unseen_energy(self, x: Field, negligible: float) -> float:
        """How much of the Darcy energy of a flow's leak one cycle misses.

        Each step of conjugate gradients finds more of it, and they go on until what the cycle
        sees of the rest is negligible. So the sum does not depend on how good the cycle is.
        """
        block, total = self._cells, self.team.total
        leak, direction, image = np.zeros((3, len(block.places)))
        for transpose, u in zip(self._transposes, self.split(x), strict=False):
            transpose.add(leak, u)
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
        return max(found + left - seen, 0.0)


def _mobility(block: Block, grid: Grid) -> Neighbours:
    """Each face's own permeability, for Darcy's law.

    In a channel it is `w`, the flow under a unit force that no pressure opposes. But a wide
    chamber drags `w` through a hole in its wall, which a real flow's pressure forbids. The hole
    would seem to conduct in proportion to the chamber's width, and a leak from one chamber to the
    next would hardly show in the energy. So the resistance is `1 / w + |grad w|² / (2 w²)`, which
    is `2 A √w / √w`, the weight in Hardy's inequality. Near any solid it is about one over the
    distance squared, whatever lies beyond.
    """
    # A cycle may undershoot, but no face conducts less than one walled in on every side.
    least = 1 / sum(4 / line.spacing**2 for line in grid.axes)
    flow = np.maximum(block.cycle(np.ones(len(block.places))), least, dtype=np.float64)
    root = np.sqrt(flow)
    # This is a sum of squared differences of the root, so a rough cycle cannot make it negative.
    shear = 2 * root * block.level.apply(root, np.empty_like(root))
    shear -= block.level.apply(flow, root)
    return Neighbours(grid, block.cells.scatter(flow / (1 + np.maximum(shear, 0)), np.float32))
