"""Matrices as people build them, assembled by SciPy alone, and a direct solve to check against."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu


def kron(factors):
    return functools.reduce(sparse.kron, factors).tocsr()


def along(axis, factor, others):
    return kron([factor if each == axis else other for each, other in enumerate(others)])


def differences(size, ends):
    """The differences across an axis's faces. A Dirichlet end has a face, to a point at zero."""
    D = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(size + 1, size)).tolil()
    if ends == "periodic":
        D[0, -1] -= 1.0
        return D.tocsr()[:-1]
    return D.tocsr()[int(ends[0] == "N") : size + int(ends[1] == "D")]


def network(shape, ends, conductances=None):
    """Return the sum over the axes of `Dᵀ C D`, where `conductances(faces' shape)` gives C."""
    total, eyes = 0, [sparse.eye_array(size) for size in shape]
    for axis, size in enumerate(shape):
        D = differences(size, ends[axis])
        faces = (*shape[:axis], D.shape[0], *shape[axis + 1 :])
        values = np.ones(faces) if conductances is None else conductances(faces)
        D = along(axis, D, eyes)
        total = total + D.T @ sparse.diags_array(values.ravel(), shape=(D.shape[0],) * 2) @ D
    return total.tocsr()


def elements(k, mass=0.0):
    """Return the multilinear elements' matrix on all nodes, for a coefficient in each element."""
    stiff, lumps = np.array([[1.0, -1], [-1, 1]]), np.array([[2.0, 1], [1, 2]]) / 6
    axes, nodes = range(k.ndim), np.arange(np.prod(np.add(k.shape, 1)), dtype=np.int32)
    local = sum(functools.reduce(np.kron, [stiff if a == b else lumps for b in axes]) for a in axes)
    local_mass = mass * functools.reduce(np.kron, [lumps] * k.ndim)
    nodes = nodes.reshape(np.add(k.shape, 1))
    corners = [nodes[each].ravel() for each in itertools.product(np.s_[:-1, 1:], repeat=k.ndim)]
    size = (nodes.size,) * 2
    return sum(
        sparse.csr_array(
            (
                np.ravel(np.outer(local[i], k) + local_mass[i][:, None]),
                (np.tile(corner, len(corners)), np.ravel(corners)),
            ),
            size,
        )
        for i, corner in enumerate(corners)
    )


def rim(shape):
    """Return a flat mask of the points on a grid's boundary."""
    return np.pad(np.zeros(np.subtract(shape, 2), bool), 1, constant_values=True).ravel()


def only(A, rows):
    return A[rows][:, rows]


def with_identity_rows(A, rows, keeps_columns, diagonal=1.0):
    others = sparse.diags_array(1.0 * ~rows)
    A = others @ A if keeps_columns else others @ A @ others
    return (A + sparse.diags_array(diagonal * rows)).tocsr()


def untidy(A, random):
    """Return the matrix in CSR with duplicates, explicit zeros and unsorted indices."""
    A = A.tocoo()
    zeros = random.integers(A.shape[0], size=(2, 5))
    rows, columns = np.r_[A.row, A.row, zeros[0]], np.r_[A.col, A.col, zeros[1]]
    halves = A.data / 2
    values = np.r_[halves, A.data - halves, np.zeros(5, A.dtype)]
    order = np.lexsort((random.random(len(rows)), rows))
    starts = np.searchsorted(rows[order], np.arange(A.shape[0] + 1))
    return sparse.csr_matrix((values[order], columns[order], starts), A.shape)


def field(random, shape, contrast):
    """Return a coefficient that is constant, layered, smooth, in two phases or rough."""
    kind, noise = random.integers(5), random.standard_normal(shape)
    if not noise.size:
        return noise
    layers = noise[tuple(slice(None if axis == 0 else 1) for axis in range(len(shape)))]
    smooth = ndimage.gaussian_filter(noise, 2.0)
    values = [0 * noise, layers + 0 * noise, smooth, 1.0 * (smooth > 0), noise][kind]
    return contrast ** ((values - values.min()) / (np.ptp(values) or 1.0))


class Drawn(NamedTuple):
    A: object
    b: np.ndarray
    options: dict
    steps: list[str]


def draw(seed, most=14, least=1):
    """Return a nonsingular matrix in a drawn mix of the forms that people use."""
    random = np.random.default_rng(seed)
    ndim, steps = int(random.choice([1, 2, 2, 3, 3])), []

    def chance(name, share=0.25):
        steps.extend([name] * int(is_taken := random.random() < share))
        return is_taken

    longest = round(most ** (3 / max(ndim, 2)))
    shape = tuple(
        random.integers(max(least, longest // 4 * (least > 1)), longest + 1, ndim).tolist()
    )
    contrast, size = 10 ** random.choice([0.0, 1, 3, 6]), int(np.prod(shape))
    if min(shape) > 2 and chance("elements"):
        A = elements(field(random, tuple(np.subtract(shape, 1)), contrast), random.choice([0, 0.1]))
    else:
        ends = random.choice(["DD", "DN", "ND", "NN", "periodic"], ndim).tolist()
        A = network(shape, ends, lambda faces: field(random, faces, contrast))
    if chance("complex", 0.15):
        A = A * np.exp(1j * random.uniform(0, 0.7)) + 1j * random.random() * sparse.eye_array(size)
    if chance("shift"):
        A = A + sparse.diags_array(field(random, shape, 10.0).ravel() * 10 ** random.uniform(-4, 1))
    options, kept = {"shape": shape} if chance("shape", 0.3) else {}, np.ones(size, bool)
    if size > 1 and chance("active", 0.2):
        kept = random.random(size) < 0.8
        kept[0], options = True, {"active": kept.reshape(shape)}
    given = rim(shape) if min(shape) > 2 and chance("rim", 0.5) else random.random(size) < 0.02
    given[random.choice(np.flatnonzero(kept))] = True
    A, given = only(A.tocsr(), kept), given[kept]
    b = random.standard_normal(len(given)) * (1 + 1j if chance("complex b", 0.1) else 1)
    if chance("penalty"):
        A, b = (
            A + sparse.diags_array(1e20 * contrast * given),
            np.where(given, 1e20 * contrast, 1) * b,
        )
    elif chance("identity", 0.7):
        A = with_identity_rows(A, given, chance("columns", 0.5))
    else:
        A = A + sparse.diags_array(given * (1 + abs(A.diagonal())))
    if chance("scaled"):
        A = sparse.diags_array(10 ** random.uniform(-2, 2, len(b))) @ A
    if chance("negative"):
        A = -A
    if contrast <= 10 and size < 3000 and chance("single", 0.2):
        A = A.astype(np.complex64 if np.iscomplexobj(A) else np.float32)
    if chance("untidy"):
        return Drawn(untidy(A, random), b, options, steps)
    return Drawn(A.asformat(random.choice(["csr", "csc", "coo", "lil"])), b, options, steps)


def direct(A, b):
    """Return the solution by SuperLU, refined in extended precision."""
    kind = np.result_type(A.dtype, b.dtype, float)
    A, long = sparse.csr_array(A, dtype=kind, copy=True), np.result_type(kind, np.longdouble)
    rows = 1 / abs(A.diagonal())
    factors, x = splu((sparse.diags_array(rows) @ A).tocsc()), np.zeros(len(b), long)
    for _ in range(4):
        x += factors.solve((rows * (b - A.astype(long) @ x)).astype(kind))
    return x.astype(kind)


def check(A, b, solution, rtol=1e-8):
    """Assert the stopping promise for the caller's own system."""
    x, exact = solution.u, direct(A, b)
    A = sparse.csr_array(A, dtype=np.result_type(A.dtype, float), copy=True)
    error = abs(x - exact).max() / abs(exact).max()
    floor = 16 * np.finfo(float).eps * np.linalg.norm(abs(A) @ abs(x))
    assert np.linalg.norm(b - A @ x) <= 1.01 * rtol * np.linalg.norm(b) + floor
    assert error <= 1e-5
    assert error <= 10 * solution.error + 1e-7
