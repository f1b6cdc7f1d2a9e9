"""The 3^d stencil with the least smoothing factor, by linear programming."""

import functools
import itertools

import numpy as np

from ..stencil import ConstantStencil

# Samples in [0, pi] for one, two and three coupled axes. Each count is odd, to include pi / 2.
_SAMPLES = {0: 1, 1: 129, 2: 33, 3: 13}


@functools.lru_cache(maxsize=256)
def best_stencil(operator: ConstantStencil, coarsened: tuple[bool, ...]) -> ConstantStencil:
    """Return the M that minimises `max |1 - M A|` at the high frequencies, for a normalised A."""
    coupled = tuple(radius > 0 for radius in operator.radius)
    angles, shapes, symbols, high = _basis(coupled, coarsened, operator.is_mirror_symmetric)
    products = symbols * operator.symbol_on_grid(angles).ravel()
    # The unknowns are the weights and the factor t. High frequencies get |1 - M A| <= t. The
    # others get M >= 0 and M A <= 1.9, so that the sweep amplifies nothing.
    t_terms = np.tile(np.where(high, -1.0, 0.0), 2)
    rows = np.vstack([np.hstack([products, -np.where(high, products, symbols)]), t_terms])
    limits = np.concatenate([np.where(high, 1.0, 1.9), np.where(high, -1.0, 0.0)])
    return ConstantStencil(np.tensordot(_minimise_last(rows, limits)[:-1], shapes, 1))


@functools.cache
def _basis(
    coupled: tuple[bool, ...], coarsened: tuple[bool, ...], mirrored: bool
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray, np.ndarray]:
    """Return the angles, a stencil per free weight, their symbols, and which samples are high."""
    count = _SAMPLES[sum(coupled)]
    line = np.linspace(0, np.pi, count) if mirrored else np.linspace(-np.pi, np.pi, 2 * count - 1)
    angles = [line if used else np.array([np.pi]) for used in coupled]
    groups: dict[tuple[int, ...], np.ndarray] = {}
    for offset in itertools.product(*[(-1, 0, 1) if used else (0,) for used in coupled]):
        key = tuple(map(abs, offset)) if mirrored else max(offset, tuple(-step for step in offset))
        groups.setdefault(key, np.zeros((3,) * len(coupled)))[tuple(np.add(offset, 1))] = 1
    shapes = np.array(list(groups.values()))
    symbols = np.array([ConstantStencil(shape).symbol_on_grid(angles).ravel() for shape in shapes])
    grids = np.meshgrid(*angles, indexing="ij")
    # An axis without coupling has every frequency at once, so it makes all of them high.
    high = np.any(
        [np.abs(grid) > np.pi / 2 - 1e-9 for grid in grids],
        axis=0,
        where=np.reshape(coarsened, (-1,) + (1,) * len(coupled)),
    )
    return angles, shapes, symbols, high.ravel()


def _minimise_last(rows: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Return the z with the least last entry such that `z @ rows <= limits`, by the dual simplex.

    Every level of a set-up solves such a problem. With so few unknowns, importing and calling
    SciPy's general solver would take longer than all the rest of the set-up.
    """
    size = len(rows)
    # Tiny unequal costs on the other unknowns break the ties that would make it cycle.
    cost = np.append(1e-7 * np.sqrt(np.arange(2, size + 1)), 1.0)
    active, active_limits = -np.eye(size), np.append(np.full(size - 1, 10.0), 0.0)
    for _ in range(200 * size):
        inverse = np.linalg.inv(active)
        vertex = active_limits @ inverse
        excess = np.einsum("i,ij->j", vertex, rows) - limits
        worst = int(excess.argmax())
        if excess[worst] < 1e-7:
            return vertex
        multipliers, direction = -inverse @ cost, inverse @ rows[:, worst]
        usable = direction > 1e-9
        leaving = np.where(usable, multipliers / np.where(usable, direction, 1), np.inf).argmin()
        active[:, leaving], active_limits[leaving] = rows[:, worst], limits[worst]
    raise ValueError("No optimal stencil was found for this operator; use vm.Vanka() instead.")
