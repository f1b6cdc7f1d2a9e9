"""Iterating until the permeability is within its tolerance."""

import logging
import math
from typing import NamedTuple

import numpy as np

from ...backends.blocks.backend import DEPTH, share_found
from ...backends.blocks.differences import Differences
from ...backends.blocks.system import StokesSystem
from ...equations.stokes.equations import FlowEquations
from ...equations.stokes.problem import Stokes, equations_of, read_sources
from ...krylov.gcr import GCR
from ...runtime.vectors import dot

_log = logging.getLogger("vankamg.solver")

_WINDOW = 4  # steps over which the rate of convergence is taken
_LOOSEST = 1e-3  # the first few steps say too little about that rate to stop on
_NEGLIGIBLE = 0.01  # of the energy: what may be left when the search for its unseen part ends
_ROUNDING = 1e-20  # of the power: a leak with less energy may be only rounding


class Answer(NamedTuple):
    equations: FlowEquations
    differences: Differences
    fields: np.ndarray  # each velocity component, then the pressure
    power: float  # dissipated, in whole cells' volumes
    residuals: np.ndarray
    error: float


def solve(problem: Stokes, force: list[float], rtol: float, maxiter: int) -> Answer:
    """The power is `b . x + x . r`, which is off by only `r K⁻¹ r`: about the residual's energy."""
    equations, sources = equations_of(problem), read_sources(problem, force)
    system, rtol = StokesSystem(equations), min(rtol, _LOOSEST)
    rhs, axis = system.right_hand_side(sources), int(np.argmax(force))
    driving = system.split(rhs)[axis]
    driving *= sources.unit
    search = GCR(system, rhs, DEPTH)
    energies, power, unseen, error = [search.energy], 0.0, 0.0, math.inf

    def estimate(energies: list[float]) -> float:
        of_power = _error(energies, unseen, power)
        if isinstance(equations.shift, float) or of_power > rtol:
            return of_power
        # An open pore in a tight matrix dissipates next to nothing, however wrong its flow is.
        change, speed = map(system.peak_speed, (search.correction()[0], search.x))
        return max(of_power, (change / share_found(_rate(energies)) / speed) ** 2)

    while error > rtol and len(energies) <= maxiter:
        search.step()
        power = system.comm.total(dot(driving, system.split(search.x)[axis]))
        seems_done = estimate([*energies, search.energy]) <= rtol
        if seems_done or len(energies) == maxiter:
            if not search.is_verified:
                search.restart()
            power += search.excess
            if search.energy > _ROUNDING * abs(power):
                unseen = system.unseen_energy(search.x, _NEGLIGIBLE * search.energy) / search.energy
        energies.append(search.energy)
        error = estimate(energies)
        facts = {"step": len(energies) - 1, "residual": error, "target": rtol}
        _log.debug("step %(step)d: error %(residual).3e", facts, extra=facts)
    fields = system.split(search.x)
    return Answer(equations, system.differences, fields, power, np.sqrt(energies), error)


def _error(energies: list[float], unseen: float, power: float) -> float:
    """The energy understates the error by up to the least preconditioned eigenvalue.

    With exact scalar solves that is about a quarter at worst, so the share that the pressure's
    cycle leaves `unseen` is put back. Slow convergence betrays a smaller one.
    """
    if not power > 0:
        return math.inf
    return max(1 / share_found(_rate(energies)), 4 * (1 + unseen)) * energies[-1] / power


def _rate(energies: list[float]) -> float:
    recent = energies[-1 - _WINDOW :]
    return (recent[-1] / recent[0]) ** (0.5 / (len(recent) - 1)) if recent[0] else 0.0
