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
from tests.media.plans import GRIDS
from tests.reference import relative_error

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
    {"smoother": vm.Line(-1)},
    {"smoother": vm.Line(0, "jacobi")},
    {"smoother": vm.Line()},
]
ROUNDING = 1e-10  # below this, the reference is no better than we are


@dataclass
class Medium:
    """Cell-centred, with values of 0 and 1 beyond the two walls of axis 0."""

    k: object  # an array of cells, or a list of the n + 1 faces across each axis
    pocket: np.ndarray
    alpha: float = np.inf  # of the low boundary
    widths: tuple = ()  # of the cells along each axis
    name: str = ""

    def problem(self):
        low = vm.Dirichlet(0) if self.alpha == np.inf else vm.Robin(self.alpha, 0)
        bc = [(low, vm.Dirichlet(1)), *["neumann"] * (self.pocket.ndim - 1)]
        medium = {"coefficient": vm.Faces(*self.k) if isinstance(self.k, list) else self.k}
        if not isinstance(self.k, list) and np.isin(self.k, (0, 1)).all():
            medium = {"active": self.k > 0}
        spacing = [each if np.ptp(each) else each[0] for each in self.widths] or 1.0
        return vm.Poisson(self.pocket.shape, spacing, "cell", bc, **medium)

    def conductances(self, axis):
        """Of the faces across an axis, which comes first."""
        widths = self.widths or [np.ones(size) for size in self.pocket.shape]
        sides = [np.moveaxis(each, axis, 0) for each in np.meshgrid(*widths, indexing="ij")]
        area, halves = (np.prod(sides, axis=0) / sides[axis])[0], sides[axis] / 2
        ends = [(1, 1)] + [(0, 0)] * (halves.ndim - 1)
        if isinstance(self.k, list):
            halves = np.pad(halves, ends)
            return area * np.moveaxis(self.k[axis], axis, 0) / (halves[1:] + halves[:-1]), area
        with np.errstate(divide="ignore"):
            resistances = np.pad(halves / np.moveaxis(self.k, axis, 0), ends)
        return area / (resistances[1:] + resistances[:-1]), area

    @functools.cached_property
    def network(self):
        """The differences across faces as a matrix, their weights, the terms and the rhs."""
        cells, shape = np.arange(self.pocket.size).reshape(self.pocket.shape), self.pocket.shape
        parts = []
        for axis in range(cells.ndim):
            k, number = self.conductances(axis)[0][1:-1], np.moveaxis(cells, axis, 0)
            parts.append((k[k > 0], number[:-1][k > 0], number[1:][k > 0]))
        weights, one, other = map(np.concatenate, zip(*parts, strict=True))
        identity = sparse.identity(cells.size, format="csr")
        terms, rhs, ((low, *_, high), area) = np.zeros(shape), np.zeros(shape), self.conductances(0)
        terms[0], terms[-1], rhs[-1] = low / (1 + low / (self.alpha * area)), high, high
        return identity[one] - identity[other], weights, terms.ravel(), rhs.ravel()

    @functools.cached_property
    def is_singular(self):
        differences, _, terms, _ = self.network
        regions = connected_components(differences.T @ differences)[1]
        return (np.bincount(regions, terms) == 0)[regions]

    def outflow(self, u):
        """A u. Differences come first, so that weak faces are not lost in the diagonal."""
        differences, weights, terms, _ = self.network
        return differences.T @ (weights * (differences @ u)) + terms * u

    @functools.cached_property
    def exact(self):
        differences, weights, terms, rhs = self.network
        matrix = differences.T @ sparse.diags(weights) @ differences
        matrix += sparse.diags(terms + self.is_singular)  # singular regions are zero
        options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        factors, u = splu(matrix.tocsc(), "MMD_AT_PLUS_A", **options), np.zeros(len(rhs))
        for _ in range(200):
            u += (change := factors.solve(rhs - self.outflow(u)))
            if np.abs(change).max() < 1e-13:
                return u.reshape(self.pocket.shape)
        raise AssertionError("The reference solution did not settle.")


def draw(seed, sides=(150, 28), contrast=None):
    """`sides` are the least in 2D and 3D. One in three has flat or stretched cells."""
    rng, (turn, kind) = np.random.default_rng(seed), divmod(seed, len(KINDS))
    least, drawn = sides[turn % 2], 10 ** rng.uniform(2, 12)
    shape = tuple(int(n) for n in rng.integers(least, 1.3 * least, 2 + turn % 2))
    medium = KINDS[kind](rng, np.indices(shape), 1 / (contrast or drawn))
    medium.name = f"{KINDS[kind].__name__} {shape} at {contrast or drawn:.0e}"
    if turn % 3 == 2:
        ends = rng.choice([1.0, 1.0, 0.3, 0.05], (len(shape), 2))
        medium.widths = tuple(np.geomspace(*end, n) for end, n in zip(ends, shape, strict=True))
        medium.name += f", widths {ends.tolist()}"
    return medium


def distance(rng, index, margin):
    """From a drawn point, as in a ball, a cube or a diamond."""
    centre = [rng.uniform(margin, n - margin) for n in index.shape[1:]]
    offsets = np.moveaxis(index, 0, -1) - centre
    return np.linalg.norm(offsets, rng.choice([2, 2, 1, np.inf]), axis=-1)


def slanted_wall(rng, index, weak):
    """It cuts off a corner, which leaks through it or through a weak Robin side alone."""
    normal = rng.choice([1.0, 1.0, 0.7, 0.3], len(index))
    normal[2:] *= rng.integers(2)
    height = np.tensordot(normal / normal.max(), index, 1) - rng.uniform(3, 0.7 * index.shape[1])
    is_wall = (height >= 0) & (height < rng.choice([1, 1, 2]))
    return Medium(np.where(is_wall, weak * rng.integers(2), 1.0), height < 0, alpha=weak)


def plugged_shell(rng, index, weak):
    radius = rng.uniform(2, index.shape[1] / 4)
    away = distance(rng, index, radius + 4) - radius
    k, pocket = np.where((away >= 0) & (away < 1), 0.0, 1.0), away < 0
    touches = [ndimage.binary_dilation(side) for side in (pocket, away >= 1)]
    k.flat[rng.choice(np.flatnonzero(touches[0] & touches[1] & (k == 0)))] = weak
    return Medium(k, pocket)


def ring(rng, index, weak):
    radius = rng.uniform(2, index.shape[1] / 4)
    away = distance(rng, index, radius + 4) - radius
    return Medium(np.where((away >= 0) & (away < rng.uniform(1, 3)), weak, 1.0), away < 0)


def nested_pockets(rng, index, weak):
    gap = rng.uniform(3, index.shape[1] / 8)
    rings, within = np.divmod(distance(rng, index, 2 * gap), gap)
    is_wall = (rings > 0) & (rings < 4) & (within < rng.uniform(1, 2))
    walls = weak ** rng.uniform(0.5, 1, 4).take(rings.astype(int), mode="clip")
    return Medium(np.where(is_wall, walls, 1.0), rings < rng.integers(1, 3))


def films(rng, index, weak):
    """Weak faces round boxes, which may lie along the faces of the blocks."""
    labels, step = np.zeros(index.shape[1:], int), rng.choice([1, 1, 2, 8])
    for label in range(rng.integers(1, 4)):
        firsts = [rng.integers(1, n // 2) // step * step for n in labels.shape]
        side = max(rng.integers(2, len(labels) // 2) // step, 1) * step
        labels[tuple(slice(first, first + side) for first in firsts)] += 1 << label
    faces = []
    for axis in range(labels.ndim):
        ends = {"prepend": labels.take([0], axis), "append": labels.take([-1], axis)}
        faces.append(np.where(np.diff(labels, axis=axis, **ends), weak, 1.0))
    return Medium(faces, labels == labels.max())


def thin_channels(rng, index, weak):
    """Good conductors one cell wide, which wander side by side through a poor one."""
    k = np.full(index.shape[1:], weak)
    for _ in range(rng.integers(2, 12)):
        moves = np.eye(k.ndim, dtype=int)[rng.choice(k.ndim, 3 * len(k))]
        path = rng.integers(0, k.shape) + np.cumsum(moves * rng.choice([-1, 1], k.ndim), axis=0)
        k[cells := tuple(path.clip(2, np.subtract(k.shape, 3)).T)] = 1.0
    labels = ndimage.label(k == 1)[0]
    return Medium(k, labels == labels[cells][0])


def chambers(rng, index, weak):
    """A mask of thin walls with single holes, behind a weak Robin side."""
    k, tilt = np.ones(index.shape[1:]), rng.choice([0, 0, 0.4, 1])
    height = index[0] + tilt * (index[1] - index.shape[2] / 2)
    for place in (places := rng.uniform(3, len(k) - 3, rng.integers(1, 6))):
        wall = np.flatnonzero((height >= place) & (height < place + 1))
        k.flat[wall], k.flat[rng.choice(wall)] = 0.0, 1.0
    return Medium(k, height < places.min(), alpha=weak ** rng.uniform(0, 1))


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


def spectrum(medium, options, steps=20):
    """Ritz values of a cycle times A, by Lanczos in the energy, from the pocket and some noise."""
    volume = np.prod([each.mean() for each in medium.widths])  # the solver's rows are over this
    cycle = vm.Multigrid(medium.problem(), **options).aspreconditioner() / volume
    noise = np.random.default_rng(0).standard_normal(medium.pocket.size)
    starts = [each * ~medium.is_singular for each in (medium.pocket.ravel(), noise)]
    x = sum(each / np.sqrt(each @ medium.outflow(each) or 1) for each in starts)
    basis, images, products = [], [], []
    for _ in range(steps):
        for vector, image in 2 * list(zip(basis, images, strict=True)):
            x = x - (image @ x) * vector
        basis.append(x / np.sqrt(x @ medium.outflow(x)))
        images.append(medium.outflow(basis[-1]))
        products.append(x := (cycle @ images[-1]) * ~medium.is_singular)
    return np.linalg.eigvalsh(np.array(images) @ np.transpose(products))


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:3])):
        drawn = draw(seed, (150, 42 if seed % 5 == 0 else 28))  # bricks need the larger
        for fault in (fault for options in OPTIONS for fault in faults(drawn, options)):
            print(seed, fault, flush=True)
