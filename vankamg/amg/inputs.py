"""Checking what the user passes, and putting it into the one form that the rest expects."""

import math
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..inputs import checks
from ..patches.pattern import Patches
from ..smoothers import Jacobi, Smoother, Vanka, check_dimension, check_smoother
from .grid import Shape, check_grid_fits


@dataclass(frozen=True, eq=False)
class Recipe:
    """The checked options for one level. At most one of `grid_shape` and `patches` is set."""

    smoother: Smoother
    sweeps: tuple[int, int] = (1, 1)
    grid_shape: Shape | None = None
    patches: Patches | None = None
    is_coarse: bool = False

    def for_coarse_levels(self) -> "Recipe":
        """Return the options for coarse levels, which keep an omega only with the same patches."""
        if isinstance(self.smoother, Jacobi) or (self.grid_shape is None and self.patches is None):
            return Recipe(self.smoother, self.sweeps, is_coarse=True)
        return Recipe(Vanka("vertex"), self.sweeps, is_coarse=True)


def checked_matrix(A: Any, name: str) -> sp.csr_array:
    """Return A as canonical CSR with a floating type. The result may share A's arrays."""
    if not (sp.issparse(A) or isinstance(A, np.ndarray)) or A.dtype.kind not in "biufc":
        raise TypeError(
            f"{name} is of type {type(A).__name__}; pass a SciPy sparse matrix of numbers, "
            "since the smoother reads its entries."
        )
    if A.ndim != 2 or A.shape[0] != A.shape[1] or A.shape[0] == 0:
        raise ValueError(f"{name} has shape {A.shape}; pass a square matrix that is not empty.")
    if A.shape[0] > np.iinfo(np.int32).max:
        raise ValueError(f"{name} has {A.shape[0]:,} rows; use fewer than 2**31.")
    dtype = A.dtype.type
    if dtype not in (np.float32, np.complex64):
        dtype = np.complex128 if A.dtype.kind == "c" else np.float64
    matrix = sp.csr_array(A, dtype=dtype)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    if not (finite := np.isfinite(matrix.data)).all():
        entry = finite.argmin()
        row = np.searchsorted(matrix.indptr, entry, side="right") - 1
        raise ValueError(
            f"{name} has the entry {matrix.data[entry]} in row {row}, column "
            f"{matrix.indices[entry]}. Every entry must be finite: remove NaN and infinity."
        )
    return matrix


def checked_recipe(A: Any, smoother: Any, grid_shape: Any, patches: Any, sweeps: Any) -> Recipe:
    if smoother is None:
        smoother = Vanka("vertex" if grid_shape is None else "element")
    check_smoother(smoother)
    if not checks.is_sequence(sweeps):
        sweeps = (checks.whole_number(sweeps, "sweeps", 1),) * 2
    sweeps = checks.sweep_pair(sweeps)
    if patches is not None:
        if grid_shape is not None:
            raise ValueError("grid_shape and patches both define the patches; pass only one.")
        if not isinstance(smoother, Vanka):
            raise ValueError(f"{smoother} has no patches; use vm.Vanka(), or leave patches out.")
        return Recipe(smoother, sweeps, patches=_checked_patches(patches, A.shape[0]))
    if grid_shape is not None:
        shape = _checked_shape(grid_shape, A.shape[0])
        check_dimension(smoother, len(shape))
        check_grid_fits(A, shape)
        return Recipe(smoother, sweeps, grid_shape=shape)
    if not (isinstance(smoother, Jacobi) or getattr(smoother, "patch", None) == "vertex"):
        raise ValueError(
            f"{smoother} needs a grid. Pass grid_shape=, or use vm.Vanka('vertex'), which takes "
            "its patches from the matrix, or list your own with patches=."
        )
    return Recipe(smoother, sweeps)


def _checked_shape(grid_shape: Any, size: int) -> Shape:
    try:
        lengths = grid_shape if isinstance(grid_shape, Iterable) else [grid_shape]
        shape = tuple(map(operator.index, lengths))
    except TypeError:
        raise TypeError(
            f"grid_shape is {grid_shape!r}; give whole numbers, such as (100, 100)."
        ) from None
    if not 1 <= len(shape) <= 3 or min(shape) < 1:
        raise ValueError(f"grid_shape is {shape}; give one, two or three positive lengths.")
    if math.prod(shape) != size:
        raise ValueError(
            f"grid_shape {shape} has {math.prod(shape):,} points, but the matrix has {size:,} "
            "rows. Give the shape of the unknowns alone, in C order; with several unknowns to "
            "a point, use patches= instead."
        )
    return shape


def _checked_patches(patches: Any, size: int) -> Patches:
    """Return the patches without repeated members, plus one for each unknown that they miss."""
    lengths, members = _flattened(patches)
    if members.size == 0:
        raise ValueError("patches is empty; list some unknowns, or leave patches out.")
    if members.ndim != 1 or members.dtype.kind not in "iu":
        raise TypeError(
            f"patches holds {members.ndim}D arrays of {members.dtype}; give each patch as a flat "
            "list of whole row numbers."
        )
    if (outside := members[(members < 0) | (members >= size)]).size:
        raise ValueError(
            f"patches names the unknown {outside[0]}, but the matrix has rows 0 to {size - 1}. "
            "Number the unknowns as the matrix does, and drop those that it leaves out."
        )
    members = members.astype(np.int32)
    alone = np.flatnonzero(np.bincount(members, minlength=size) == 0)
    starts = np.cumsum(np.concatenate([[0], lengths, np.ones_like(alone)]))
    members = np.concatenate([members, alone])
    ones = np.ones(len(members), bool)
    incidence = sp.csr_array((ones, members, starts), shape=(len(starts) - 1, size))
    incidence.sum_duplicates()
    return incidence.indptr, incidence.indices.astype(np.int32)


def _flattened(patches: Any) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(patches, np.ndarray) and patches.ndim == 2:
        return np.full(len(patches), patches.shape[1]), np.asarray(patches).ravel()
    try:
        lists = [listed for patch in patches if (listed := list(patch))]
        members = np.array([member for patch in lists for member in patch])
    except (TypeError, ValueError):
        raise TypeError(
            "patches must be a 2D array with one patch to a row, or a list of lists of row "
            f"numbers; this {type(patches).__name__} is neither."
        ) from None
    return np.array([len(patch) for patch in lists]), members
