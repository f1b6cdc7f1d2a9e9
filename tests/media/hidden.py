"""Drawn media that can hide an error, and their solutions by a refined direct solve.

python -m tests.media.hidden FIRST STOP   judges those seeds at full size, under every option
"""

import functools
import sys
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

import vankamg as vm
from tests.reference import relative_error

GRIDS = {"coarse_operator": "rediscretized"}
OPTIONS = [
    {},
    {"precision": "single"},
    {"precision": "double"},
    {"chebyshev": True},
    {"chebyshev": False},
    {"sharpen": False},
    {"cycle": "V"},
    {"cycle": "W", **GRIDS},
    {"cycle": "F"},
    {"levels": 2, **GRIDS},
    {"levels": 3},
    {"sweeps": (1, 1)},
    {"sweeps": (0, 2), **GRIDS},
    {"accel": None},
    {"coarse_operator": "galerkin"},
    {"smoother": vm.RedBlack()},
    {"smoother": vm.Jacobi(0.7)},
    {"smoother": vm.Vanka("vertex")},
    {"smoother": vm.Vanka("element")},
]
ROUNDING = 1e-10  # below this, the reference is no better than we are


@dataclass
class Medium:
    """Cell-centred, with values of 0 and 1 beyond the two walls of axis 0."""

    name: str
    faces: list  # k on the n + 1 faces across each axis
    options: dict  # that pose it
    pocket: np.ndarray
    alpha: float = np.inf  # of the low wall

    def problem(self):
        low = vm.Dirichlet(0) if self.alpha == np.inf else vm.Robin(self.alpha, 0)
        bc = [(low, vm.Dirichlet(1)), *["neumann"] * (self.pocket.ndim - 1)]
        return vm.Poisson(self.pocket.shape, centering="cell", bc=bc, **self.options)

    @functools.cached_property
    def exact(self):
        cells, shape = np.arange(self.pocket.size).reshape(self.pocket.shape), self.pocket.shape
        parts = []
        for axis, k in enumerate(self.faces):
            k, number = np.moveaxis(k, axis, 0)[1:-1], np.moveaxis(cells, axis, 0)
            parts.append((k[k > 0], number[:-1][k > 0], number[1:][k > 0]))
        weights, one, other = map(np.concatenate, zip(*parts, strict=True))
        sinks, rhs, (low, *_, high) = np.zeros(shape), np.zeros(shape), 2 * self.faces[0]
        sinks[0], sinks[-1], rhs[-1] = low / (1 + low / self.alpha), high, high
        sinks, rhs = sinks.ravel(), rhs.ravel()
        links = sparse.coo_matrix((weights, (one, other)), (cells.size,) * 2)
        links += links.T
        regions = connected_components(links)[1]
        sinks[(np.bincount(regions, sinks) == 0)[regions]] = 1.0  # whatever floats is zero
        matrix = sparse.diags(sinks + np.ravel(links.sum(axis=1))) - links
        options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        factors, u = splu(matrix.tocsc(), "MMD_AT_PLUS_A", **options), np.zeros(cells.size)
        for _ in range(200):
            flows = weights * (u[one] - u[other])
            outflow = np.bincount(one, flows, u.size) - np.bincount(other, flows, u.size)
            u += (change := factors.solve(rhs - sinks * u - outflow))
            if np.abs(change).max() < 1e-13:
                return u.reshape(shape)
        raise AssertionError("The reference solution did not settle.")


def draw(seed, sides=(150, 28), contrast=None):
    """`sides` are the least in 2D and 3D."""
    rng = np.random.default_rng(seed)
    ndim, kind = 2 + seed // len(KINDS) % 2, KINDS[seed % len(KINDS)]
    shape = tuple(int(n) for n in rng.integers(sides[ndim - 2], 1.3 * sides[ndim - 2], ndim))
    weak = 1 / (contrast or 10 ** rng.uniform(2, 12)) if rng.random() < 2 else 0
    rng = np.random.default_rng([seed, 1])
    medium = kind(rng, np.indices(shape), weak)
    medium.name = f"{kind.__name__} {shape} at {1 / weak:.0e}"
    return medium


def of_cells(k, pocket, **others):
    faces = []
    for axis in range(k.ndim):
        padded = np.moveaxis(np.pad(k, [(a == axis,) * 2 for a in np.int_(range(k.ndim))] * np.array(1), "edge"), axis, 0)
        product, total = 2 * padded[1:] * padded[:-1], padded[1:] + padded[:-1]
        faces.append(np.moveaxis(product / np.where(total > 0, total, 1), 0, axis))
    is_mask = np.isin(k, (0, 1)).all()
    return Medium("", faces, {"active": k > 0} if is_mask else {"coefficient": k}, pocket, **others)


def distance(rng, index, margin):
    """From a drawn point, as in a ball, a cube or a diamond."""
    centre = [rng.uniform(margin, n - margin) for n in index.shape[1:]]
    offsets = np.moveaxis(index, 0, -1) - centre
    return np.linalg.norm(offsets, rng.choice([2, 2, 1, np.inf]), axis=-1)


def slanted_wall(rng, index, weak):
    """It cuts off a corner, which leaks through it or through a weak Robin wall alone."""
    normal = rng.choice([1.0, 1.0, 0.7, 0.3], len(index)) * np.array([1, 1, rng.integers(2)])[: len(index)]
    height = np.tensordot(normal / normal.max(), index, 1) - rng.uniform(3, 0.7 * index.shape[1])
    is_wall = (height >= 0) & (height < rng.choice([1, 1, 2]))
    return of_cells(np.where(is_wall, weak * rng.integers(2), 1.0), height < 0, alpha=weak)


def plugged_shell(rng, index, weak):
    radius = rng.uniform(2, index.shape[1] / 4)
    away = distance(rng, index, radius + 4) - radius
    k, pocket = np.where((away >= 0) & (away < 1), 0.0, 1.0), away < 0
    touches = [ndimage.binary_dilation(side) for side in (pocket, away >= 1)]
    k.flat[rng.choice(np.flatnonzero(touches[0] & touches[1] & (k == 0)))] = weak
    return of_cells(k, pocket)


def ring(rng, index, weak):
    radius = rng.uniform(2, index.shape[1] / 4)
    away = distance(rng, index, radius + 4) - radius
    return of_cells(np.where((away >= 0) & (away < rng.uniform(1, 3)), weak, 1.0), away < 0)


def nested_pockets(rng, index, weak):
    gap = rng.uniform(3, index.shape[1] / 8)
    rings, within = np.divmod(distance(rng, index, 2 * gap), gap)
    is_wall = (rings > 0) & (rings < 4) & (within < rng.uniform(1, 2))
    return of_cells(np.where(is_wall, weak ** rng.uniform(0.5, 1, 4).take(rings.astype(int), mode="clip"), 1.0), rings < rng.integers(1, 3))


def films(rng, index, weak):
    """Weak faces round boxes, which may lie along the faces of the blocks."""
    labels, step = np.zeros(index.shape[1:], int), rng.choice([1, 1, 2, 8])
    for label in range(rng.integers(1, 4)):
        firsts = [rng.integers(1, n // 2) // step * step for n in labels.shape]
        side = max(rng.integers(2, len(labels) // 2) // step, 1) * step
        labels[tuple(slice(first, first + side) for first in firsts)] += 1 << label
    ends = [{"prepend": labels.take([0], a), "append": labels.take([-1], a)} for a in range(labels.ndim)]
    faces = [np.where(np.diff(labels, axis=a, **end), weak, 1.0) for a, end in enumerate(ends)]
    return Medium("", faces, {"coefficient": vm.Faces(*faces)}, labels == labels.max())


def thin_channels(rng, index, weak):
    """Good conductors one cell wide, which wander side by side through a poor one."""
    k = np.full(index.shape[1:], weak)
    for _ in range(rng.integers(2, 12)):
        moves = np.eye(k.ndim, dtype=int)[rng.choice(k.ndim, 3 * len(k))]
        path = rng.integers(0, k.shape) + np.cumsum(moves * rng.choice([-1, 1], k.ndim), axis=0)
        k[cells := tuple(path.clip(2, np.subtract(k.shape, 3)).T)] = 1.0
    labels = ndimage.label(k == 1)[0]
    return of_cells(k, labels == labels[cells][0])


def chambers(rng, index, weak):
    """A mask of thin walls with single holes, behind a weak Robin wall."""
    k, tilt = np.ones(index.shape[1:]), rng.choice([0, 0, 0.4, 1])
    height = index[0] + tilt * (index[1] - index.shape[2] / 2)
    for place in (places := rng.uniform(3, len(k) - 3, rng.integers(1, 6))):
        wall = np.flatnonzero((height >= place) & (height < place + 1))
        k.flat[wall], k.flat[rng.choice(wall)] = 0.0, 1.0
    return of_cells(k, height < places.min(), alpha=weak ** rng.uniform(0, 1))


KINDS = [slanted_wall, plugged_shell, ring, nested_pockets, films, thin_channels, chambers]


def faults(medium, options):
    """What is wrong with a cold solve, and with one from a guess that is off in the pocket."""
    try:
        solver = vm.Multigrid(medium.problem(), **options)
    except ValueError as refusal:
        if "too stiff for precision='single'" not in str(refusal):
            raise
        return
    for guess in (None, medium.exact + 0.3 * medium.pocket):
        solution = solver.solve(0.0, guess, maxiter=500, check=False)
        error = relative_error(solution.u, medium.exact)
        estimate, seen = max(solution.error, ROUNDING), max(error, ROUNDING)
        if not (solution.converged and error <= 1e-5 and seen / 10 <= estimate <= 10 * seen):
            start = "cold" if guess is None else "warm"
            yield f"{medium.name}, {options}, {start}: {solution} has an error of {error:.1e}"


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:3])):
        drawn = draw(seed, (150, 40 if seed % 5 == 0 else 28))
        for fault in (fault for options in OPTIONS for fault in faults(drawn, options)):
            print(seed, fault, flush=True)
