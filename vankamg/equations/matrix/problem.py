"""A sparse matrix on a grid, as users bring it."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...inputs import checks
from ...runtime.threads import map_tasks
from ..poisson.equations import PoissonEquations
from ..stored_stencil import MOST_RADIUS, StoredStencil
from . import errors
from .equations import StencilEquations, middle_phase
from .network import Network
from .numbering import LoneRows, Numbering
from .posing import discretised
from .reading import Layout, Reading, read_rows
from .shape import find_shape, sample_of
from .symmetry import row_scales, symmetric_part

Array = np.ndarray

_MOST_GUESSES = 8  # at the shape, each of which knows one more row that refuted another


class GridMatrix:
    """A sparse matrix whose rows are the cells of a grid, as a problem for `Multigrid`.

    Some scaling of its rows must make it symmetric and positive definite or semidefinite, apart
    from rows that just set their own unknown. It is read once, and neither changed nor kept.

    Args:
        A: A SciPy sparse matrix or array, of any format and any type of number.
        shape: The grid's axes, from the slowest index to the fastest. By default it is found from
            where the entries lie.
        active: A boolean array over the grid, if A has rows only for its true cells, in C order.

    Examples:
        >>> import vankamg as vm
        >>> GridMatrix(vm.Poisson((4, 5)).matrix()).shape
        (4, 5)
    """

    def __init__(
        self, A: Any, shape: int | Sequence[int] | None = None, active: ArrayLike | None = None
    ) -> None:
        A, self._dtype = _as_csr(A)
        shape, places = _read_grid(A.shape[0], shape, active)
        self._system = system = GridRows(A, shape, places, float(np.finfo(self._dtype).eps))
        self._shape = shape or system.layout.shape

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the number of cells along each axis of the grid."""
        return self._shape

    @property
    def dtype(self) -> np.dtype:
        """Return the type of A's entries, or float64 if they are whole numbers."""
        return self._dtype

    def __repr__(self) -> str:
        equations, rows = self._system.equations, self._system.numbering.size
        kind = equations.kind or ("a box" if equations.is_box else "a medium")
        return f"<GridMatrix: {rows:,} rows on {'x'.join(map(str, self.shape))}, {kind}>"


def rows_of(problem: GridMatrix) -> GridRows:
    """Return what has been read from a matrix, for the rest of the package."""
    return problem._system


class GridRows:
    """The caller's rows, which times their `scales` are those of symmetric `equations`.

    There is one scale for all rows, or one for each. If `may_be_indefinite`, some row's sum is
    negative.
    """

    equations: PoissonEquations

    def __init__(
        self, A: Any, shape: checks.Shape | None, places: Array | None, epsilon: float
    ) -> None:
        self.scales = np.array([_usual_sign(A)])
        self.layout, first = _laid_out(A, shape, places, self.scales, epsilon)
        if not first.is_symmetric and not A.has_canonical_format:
            (A := A.copy()).sum_duplicates()
            self.layout, first = _laid_out(A, shape, places, self.scales, epsilon)
        self.lone = LoneRows(A, first, first.has_penalties or not first.is_symmetric)
        reading = self._made_symmetric(A, first, epsilon)
        self.numbering = Numbering(self.layout, reading)
        stencil = reading.stencil.within(self.numbering.box)
        if not reading.is_anchored:  # in single precision, zero sums come out with either sign
            stencil.diagonal_term[...] = 0
        self.may_be_indefinite = reading.is_negative
        if np.iscomplexobj(stencil.fields):
            stencil = self._turned(stencil, epsilon)
        elif _is_network(stencil):
            self.equations = discretised(Network.of(stencil), self.numbering.free)
            return
        self.equations = StencilEquations(
            stencil.contiguous(), self.numbering.free, self.numbering.row_of
        )

    def _made_symmetric(self, A: Any, reading: Reading, epsilon: float) -> Reading:
        """Read the matrix again until it is symmetric: without lone columns, and then scaled."""
        options: dict[str, Any] = {"lone": reading.lone, "epsilon": epsilon}
        if not reading.is_symmetric and len(self.lone.rows):
            reading = read_rows(A, self.layout, self.scales, **options)
        if not reading.is_symmetric or reading.wrong_sign is not None:
            if not A.has_canonical_format:
                (A := A.copy()).sum_duplicates()
            self.scales = row_scales(A, reading.lone)
            reading = read_rows(A, self.layout, self.scales, both_ways=True, **options)
            stencil = symmetric_part(reading.stencil)
            if isinstance(stencil, tuple):
                raise errors.not_symmetric(*map(self.layout.row_at, stencil))
            reading = reading._replace(stencil=stencil)
        if reading.wrong_sign is not None:
            raise errors.indefinite(reading.wrong_sign)
        return reading

    def _turned(self, stencil: StoredStencil, epsilon: float) -> StoredStencil:
        """Return a complex stencil with a middle phase of zero."""
        turn = middle_phase(stencil, epsilon).conjugate()
        self.scales, fields = self.scales * turn, stencil.fields * turn
        self.may_be_indefinite = bool(fields[-1].real.min() < 0)
        backward = None if stencil.backward is None else stencil.backward * turn
        return replace(stencil, fields=fields, backward=backward)


def _is_network(stencil: StoredStencil) -> bool:
    """Return whether a real stencil couples only across faces, and has nothing negative."""
    fields = stencil.fields
    if stencil.is_wide or stencil.backward is not None:
        return False
    return min(map_tasks(lambda field: fields[field].min(), len(fields), fields.size)) >= 0


def float_type(kind: np.dtype) -> np.dtype:
    """Return a type of single precision as it is, and the double one for any other."""
    return np.dtype(kind.char if kind.char in "fF" else complex if kind.kind == "c" else float)


def _as_csr(A: Any) -> tuple[Any, np.dtype]:
    """Return the matrix in double precision, sharing what it can, and its type as a float."""
    from scipy import sparse

    if not sparse.issparse(A):
        if hasattr(A, "matvec"):
            raise TypeError("A is an operator with no entries to read; pass a SciPy sparse matrix.")
        A = checks.number_array(A, "A")
    if len(A.shape) != 2 or A.shape[0] != A.shape[1] or not A.shape[0]:
        raise ValueError(f"A has shape {A.shape}; give a square matrix that is not empty.")
    given = float_type(A.dtype)
    # SciPy notes what it finds out on the object, and adds up duplicates in their own type.
    A = copy.copy(A) if sparse.issparse(A) else sparse.csr_array(A.astype(given, copy=False))
    if A.format == "coo":
        A.data = A.data.astype(np.result_type(given, float), copy=False)
    A = A.tocsr()
    values = A.data if np.iscomplexobj(A.data) and A.data.imag.any() else A.data.real
    A.data = np.ascontiguousarray(values, complex if np.iscomplexobj(values) else float)
    return A, given


def _read_grid(size: int, shape: Any, active: Any) -> tuple[checks.Shape | None, Array | None]:
    """Return the shape if it is given, and the cell of each row unless they all have one."""
    shape = None if shape is None else checks.grid_shape(shape)
    if active is None:
        if shape is not None and math.prod(shape) != size:
            raise ValueError(
                f"shape {shape} has {math.prod(shape):,} cells, but A has {size:,} rows. Give the "
                "grid of the unknowns, and active= if A leaves out some of its cells."
            )
        return shape, None
    shape = shape or checks.grid_shape(np.shape(active))
    places = np.flatnonzero(checks.mask(active, "active", shape))
    if len(places) != size:
        raise ValueError(
            f"active has {len(places):,} true cells, but A has {size:,} rows. Leave active out if "
            "A has a row for every cell."
        )
    return shape, places


def _usual_sign(A: Any) -> float:
    """Return the sign that the diagonal has in most of the rows that have other entries."""
    rows = np.unique(sample_of(A).rows)
    return -1.0 if len(rows) and np.sign(A[rows, rows].real).sum() < 0 else 1.0


def _laid_out(
    A: Any, shape: checks.Shape | None, places: Array | None, scales: Array, epsilon: float
) -> tuple[Layout, Reading]:
    """Return the plainest layout on which all of a matrix lies, and a first reading of it."""
    refuting: list[int] = []
    for attempt in range(1, 1 + (_MOST_GUESSES if shape is None else MOST_RADIUS)):
        if shape is None:
            layout = Layout(*find_shape(sample_of(A, refuting), A.shape[0]))
        else:
            layout = Layout(tuple(size for size in shape if size > 1) or (1,), attempt, places)
        try:
            return layout, read_rows(A, layout, scales, epsilon=epsilon)
        except errors.OffGridError as error:
            refuting.append((last := error).row)
    raise last
