"""A correction for the rotations of stiff bodies, which cycles on single components cannot see.

No body is looked for. The coordinates c that solve `div(eta grad c) = 0` stand still across any
stiff body, so there `x - c` is the arm from its centre, and further out that fades away. A field of
angular velocities w then gives the flow `cross(w, x - c)`, whose dissipation is at most about

    eta |x - c|² |grad w|² + eta |grad c|² w².

That is one more scalar problem, in which a w that is constant on a body costs little.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ...krylov.error import Estimator
from ...krylov.loop import solve_system
from ...krylov.stopping import ConvergenceTest, Tolerance
from ...mesh.grid import ABOVE, BELOW, layer, quotient
from ...multigrid.method import Request
from ...runtime.jit import inlined
from ...runtime.loops import parallel_loop
from ...runtime.simd import load, load_doubles, spread, where_positive
from ...runtime.vectors import Field, combine, dot
from ..medium import MediumBackend
from .cycles import ScalarCycle
from .lattices import Diffusion
from .stress import LANES, Stress, Terms, store_free

Array = np.ndarray

# Cycles on components find about |grad c|² of a rotation. Above this, that is enough.
_LEAST_FOUND = 0.1
_WEIGHT = 0.5  # since the cycles find some of each of these flows too


class Rotations:
    """The `arms` are `x - c` along each axis, and `energies` are those of a uniform w."""

    def __init__(self, stress: Stress, arms: list[Field], energies: Array) -> None:
        self._stress, self._arms = stress, arms
        squares = sum(arm * arm for arm in arms)
        if len(stress.drags):
            energies = energies + stress.halo.cells(stress.drags * squares)
        self.block = ScalarCycle(Diffusion(stress, stress.viscosities * (squares + 1), energies))

    @classmethod
    def if_needed(cls, stress: Stress, contrast: float) -> Rotations | None:
        """Return the correction, unless no part of the fluid is stiff along every axis."""
        if contrast**-2 >= _LEAST_FOUND:
            return None
        arms, energies = _arms_and_energies(stress)
        viscosities = stress.halo.cells(stress.viscosities)
        is_stiff = (energies < _LEAST_FOUND * viscosities).any()
        return cls(stress, arms, energies) if stress.halo.grid.comm.largest(is_stiff) else None

    def add(self, forces: Array, velocities: Array, torque: Field) -> float:
        """Add the rotations that some forces drive, and return this rank's share of their work.

        `torque` is scratch, with a halo of zeros.
        """
        stress, arms, spin, work = self._stress, self._arms, self._stress.halo.new(), 0.0
        for a, b in itertools.combinations(range(len(arms)), 2):
            with stress.halo.filled(forces[a], forces[b]):
                stress.run(_torque, (a, b), (arms[a], arms[b]), (forces[a], forces[b]), torque)
            self.block.solve(torque, spin)
            work += dot(torque, combine(spin, _WEIGHT, spin, 0.0, spin))
            with stress.halo.filled(spin):
                stress.run(_add_turning, a, 1.0, arms[b], spin, velocities[a])
                stress.run(_add_turning, b, -1.0, arms[a], spin, velocities[b])
        return work


def _arms_and_energies(stress: Stress) -> tuple[list[Field], Array]:
    """Return `x - c`, which is zero on boundaries and solids, and `eta |grad c|²` in the cells."""
    halo, planes = stress.halo, stress.halo.grid.all_planes
    lattice = Diffusion(stress, stress.viscosities, has_walls=True)
    backend, arms, energies = MediumBackend(lattice, Request()), [], np.zeros(lattice.free.shape)

    def on_faces(axis: int) -> tuple[Array, Array]:
        """Return the lattice's weights, and the viscosity. A wall is only half a cell away."""
        weights, is_inside = (
            lattice.weights(planes, axis),
            np.logical_and(*halo.sides(stress.free[-1], planes, axis)),
        )
        return weights, np.where(is_inside, weights, weights / 2)

    for along, slope in enumerate(stress.slopes):
        rhs = backend.pack(-slope * np.diff(on_faces(along)[1], axis=along))
        arms.append(halo.around(backend.unpack(_solved(backend, rhs)).astype(np.float32)))
        for axis, step in enumerate(halo.grid.axes):
            (weights, viscosities), (below, above) = (
                on_faces(axis),
                halo.sides(arms[-1], planes, axis),
            )
            fluxes = (axis == along) * viscosities - weights * np.subtract(
                above, below, dtype=float
            ) / step.spacing
            each = quotient(fluxes**2, viscosities)
            energies += (each[layer(axis, BELOW)] + each[layer(axis, ABOVE)]) / 2
    return arms, energies


def _solved(backend: MediumBackend, rhs: Field) -> Field:
    """Return a solution, however far it got: poor arms only make the correction weaker."""
    rhs = backend.null_space.balanced(rhs, None)
    u = solve_system(
        backend,
        rhs,
        lambda *posed: ConvergenceTest(Estimator(*posed), Tolerance(1e-7, maxiter=50)),
        runs_as_given=True,
    ).u
    u = 0 * rhs if u is None else u
    backend.null_space.project(u)
    return u


@inlined
def _over_viscosity(terms: Terms, value: Any, at: int, stride: int) -> Any:
    """Divide by the two viscosities beside a face, which then moves with the stiffer cell."""
    both = load(terms.viscosities, at) + load(terms.viscosities, at - stride)
    return where_positive(both, value / both)


@inlined
def _in_cells(terms: Terms, force: Field, at: int, stride: int) -> Any:
    low = _over_viscosity(terms, load(force, at), at, stride)
    high = _over_viscosity(terms, load(force, at + stride), at + stride, stride)
    return load(terms.viscosities, at) * (low + high)


@parallel_loop
def _torque(
    terms: Terms, axes: tuple, arms: tuple, forces: tuple, out: Field, start: int, stop: int
) -> None:
    for at in range(terms.first + start * LANES, terms.first + stop * LANES, LANES):
        torque = load_doubles(arms[1], at) * _in_cells(terms, forces[0], at, terms.strides[axes[0]])
        torque -= load_doubles(arms[0], at) * _in_cells(
            terms, forces[1], at, terms.strides[axes[1]]
        )
        store_free(terms, len(terms.strides), at, torque, out, at)


@parallel_loop
def _add_turning(
    terms: Terms, axis: int, sign: float, arm: Field, spin: Field, out: Field, start: int, stop: int
) -> None:
    stride, eta = terms.strides[axis], terms.viscosities
    for at in range(terms.first + start * LANES, terms.first + stop * LANES, LANES):
        both = load(eta, at) * load_doubles(arm, at) * load(spin, at)
        both += load(eta, at - stride) * load_doubles(arm, at - stride) * load(spin, at - stride)
        added = spread(out, sign) * _over_viscosity(terms, both, at, stride)
        store_free(terms, axis, at, load(out, at) + added, out, at)
