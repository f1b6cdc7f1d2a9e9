"""Iterating until the permeability is within its tolerance."""

import logging
import math
from typing import NamedTuple

import numpy as np

from ..multigrid.gcr import GCR
from .differences import Differences
from .sample import Sample
from .system import StokesSystem

_log = logging.getLogger("vankamg.solver")

_DEPTH = 4  # directions that GCR keeps
_WINDOW = 4  # steps over which the rate of convergence is taken
_LOOSEST = 1e-3  # the first few steps say too little about that rate to stop on
_NEGLIGIBLE = 0.01  # of the energy: what may be left when the search for its unseen part ends
_ROUNDING = 1e-20  # of the power: a leak with less energy may be only rounding


class Answer(NamedTuple):
    differences: Differences
    fields: np.ndarray  # each velocity component, then the pressure
    power: float  # dissipated, in whole cells' volumes
    residuals: np.ndarray
    error: float


def solve(sample: Sample, pore: np.ndarray, rtol: float, maxiter: int) -> Answer:
    """The power is `b . x + x . r`, which is off by only `r K⁻¹ r`: about the residual's energy."""
    system, rtol = StokesSystem(sample, pore), min(rtol, _LOOSEST)
    search = GCR(system, _DEPTH)
    energies, power, unseen, error = [search.energy], 0.0, 0.0, math.inf
    while error > rtol and len(energies) <= maxiter:
        search.step()
        power = system.power(search.x)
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
    return Answer(system.differences, system.split(search.x), power, np.sqrt(energies), error)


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
