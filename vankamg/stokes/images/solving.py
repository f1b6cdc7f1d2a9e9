"""Iterating until the permeability is within its tolerance."""

import logging
import math
from typing import NamedTuple

import numpy as np

from ...multigrid.gcr import GCR
from ...runtime.vectors import dot
from ..blocks.backend import DEPTH
from ..blocks.differences import Differences
from ..blocks.system import StokesSystem
from ..equations import FlowEquations
from ..problem import Stokes, equations_of, read_sources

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
    while error > rtol and len(energies) <= maxiter:
        search.step()
        power = system.team.total(dot(driving, system.split(search.x)[axis]))
        seems_done = _error([*energies, search.energy], unseen, power) <= rtol
        if seems_done or len(energies) == maxiter:
            if not search.is_verified:
                search.restart()
            power += search.excess
            if search.energy > _ROUNDING * abs(power):
                unseen = system.unseen_energy(search.x, _NEGLIGIBLE * search.energy) / search.energy
        energies.append(search.energy)
        error = _error(energies, unseen, power)
        facts = {"step": len(energies) - 1, "residual": error, "target": rtol}
        _log.debug("step %(step)d: error %(residual).3e", facts, extra=facts)
    fields = system.split(search.x)
    return Answer(equations, system.differences, fields, power, np.sqrt(energies), error)


def _error(energies: list[float], unseen: float, power: float) -> float:
    """The energy understates the error by up to the least preconditioned eigenvalue.

    With exact scalar solves that is about a quarter at worst, so the share that the pressure's
    cycle leaves `unseen` is put back. Slow convergence betrays a smaller one: the norm of a Krylov
    method's residual falls by `(√κ - 1) / (√κ + 1)` a step, and the greatest is about three.
    """
    recent = energies[-1 - _WINDOW :]
    if not power > 0:
        return math.inf
    rate = (recent[-1] / recent[0]) ** (0.5 / (len(recent) - 1)) if recent[0] else 0.0
    condition = ((1 + rate) / max(1 - rate, 0.01)) ** 2
    return max(condition / 3, 4 * (1 + unseen)) * recent[-1] / power
