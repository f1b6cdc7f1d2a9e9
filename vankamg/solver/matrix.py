"""Setting up and solving a `GridMatrix`, in the caller's own numbering, sign and scaling."""

import functools
import math
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ..backends.base import Backend
from ..backends.scalar import CellSystem
from ..backends.two_point import round_two_points
from ..equations.matrix.equations import StencilEquations
from ..equations.matrix.problem import GridMatrix, GridRows, float_type, rows_of
from ..equations.poisson.sources import Sources, by_parts
from ..inputs import checks
from ..krylov.weighted import WeightedTest
from ..multigrid.method import Request
from . import poisson
from .controls import Controls
from .failure import ConvergenceError
from .solution import Solution, origin_of
from .solves import pose_fixed

Array = np.ndarray


class MatrixSolution(Solution):
    """The solution of a matrix, which says nothing of lengths and so has no fluxes or points."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise ValueError(
            "A GridMatrix has no lengths, and so no fluxes or points. Use the solution's u with "
            "your own mesh, or pose a vm.Poisson."
        )

    flux = outflow = at = _refuse


def set_up(problem: GridMatrix, given: Request) -> Backend:
    """Check the options and that the matrix is definite, and build the back end."""
    rows = rows_of(problem)
    if rows.may_be_indefinite and isinstance(rows.equations, StencilEquations):
        probe = round_two_points(rows.equations.real_part, Request())
        assert isinstance(probe, CellSystem)
        probe.require_definite()
    return poisson.backend_for(rows.equations, given)


def solve(
    problem: GridMatrix,
    backend: Backend,
    controls: Controls,
    f: Any,
    u0: Any,
    bc: Any,
    **others: Any,
) -> Solution:
    """Check the data, and solve."""
    rows = rows_of(problem)
    for name in [*["bc"] * (bc is not None), *others]:
        raise TypeError(f"A GridMatrix takes no {name}; its right-hand side holds all the data.")
    if f is None:
        raise TypeError("solve() needs the right-hand side: a vector with an entry for each row.")
    b = _read_vector(f, "b", rows)
    kind = result_type(problem, b)
    rounded_to, b = b.dtype, b.astype(np.result_type(kind, float), copy=False)
    rows.lone.require_solvable(b)
    sources = _sources(rows, backend, b, controls.balance)._replace(rounded_to=rounded_to)
    if u0 is not None:
        u0 = _read_vector(u0.u if isinstance(u0, Solution) else u0, "u0", rows, kind.kind == "c")
        u0 = rows.numbering.on_grid(u0)

    def in_rows(u: Array) -> Array:
        x = rows.numbering.in_rows(u)
        rows.lone.substitute(b, x)
        with np.errstate(over="ignore"):
            return x.astype(kind, copy=False)

    def presented(solution: Solution) -> Solution:
        x, error = in_rows(solution.u), solution.error
        if error and kind.char in "fF":
            error = max(error, float(np.finfo(kind).eps) / 2)
        if (
            solution.converged
            and (kind.char in "fF" or len(rows.lone.rows))
            and not np.isfinite(x).all()
        ):
            raise ValueError(f"The solution overflows {kind}. Scale b down, or pass it as float64.")
        facts = solution.residuals, solution.converged
        return MatrixSolution(x, *facts, error=error, _origin=origin_of(solution))

    report = controls.callback
    controls = controls._replace(
        callback=report and (lambda u: report(in_rows(u))), new_test=_test_for(rows, b)
    )
    try:
        return presented(pose_fixed(backend, sources, controls).iterate(u0))
    except ConvergenceError as error:
        error.solution = presented(error.solution)
        raise


def preconditioner(problem: GridMatrix, cycle: Callable[[Array], Array]) -> Any:
    """Return a SciPy operator that stands for the inverse of A, given a cycle on its equations."""
    from scipy.sparse.linalg import LinearOperator

    rows = rows_of(problem)
    kind = np.result_type(problem.dtype, float)

    def matvec(vector: Array) -> Array:
        r = np.ravel(vector).astype(np.result_type(vector, kind), copy=False)
        x = rows.numbering.in_rows(by_parts(cycle, _scaled(rows, r)))
        rows.lone.substitute(r, x)
        return x

    return LinearOperator((rows.numbering.size,) * 2, matvec, dtype=kind)


def read_columns(problem: GridMatrix, b: Any, u0: Any) -> tuple[Array, Array | None]:
    """Return a vector or several, and a guess of the same shape if there is one."""
    b, size = (
        checks.number_array(b.toarray() if hasattr(b, "toarray") else b, "b"),
        rows_of(problem).numbering.size,
    )
    if b.ndim not in (1, 2) or len(b) != size:
        raise ValueError(
            f"b has shape {b.shape}, but A has {size:,} rows; give shape ({size},), or ({size}, m) "
            "for m right-hand sides."
        )
    return b, None if u0 is None else checks.number_array(u0, "u0", b.shape)


def result_type(problem: GridMatrix, b: Array) -> np.dtype:
    """Return the type of x, which is in single precision only if both A and b are."""
    return float_type(np.result_type(problem.dtype, float_type(b.dtype)))


def _read_vector(values: Any, name: str, rows: GridRows, may_be_complex: bool = True) -> Array:
    vector = (checks.number_array if may_be_complex else checks.real_array)(values, name)
    if vector.shape != (rows.numbering.size,):
        raise ValueError(
            f"{name} has shape {vector.shape}; give a flat vector of {rows.numbering.size:,} "
            "entries, in the order of A's rows."
        )
    checks.finite(vector, name)
    return vector


def _scaled(rows: GridRows, b: Array) -> Array:
    """Return the right-hand side of the symmetric equations, on their grid."""
    b = rows.lone.eliminated(b)
    return rows.numbering.on_grid(b if rows.scales.size == 1 == rows.scales[0] else rows.scales * b)


def _sources(rows: GridRows, backend: Backend, b: Array, balances: bool) -> Sources:
    equations, rhs = rows.equations, _scaled(rows, b)
    if balances and backend.null_space.dimension:
        rhs = _balanced(rows, backend, rhs)
    f = rhs if equations.has_whole_cells else rhs / equations.grid.volumes()
    return Sources(f, {}, 0.0, is_complex=np.iscomplexobj(f), name="b")


def _balanced(rows: GridRows, backend: Backend, rhs: Array) -> Array:
    """Take a constant off b in each singular region. The null space would go by the volumes."""

    def excess(real: Array) -> Array:
        field = backend.pack_rhs(real)
        return backend.unpack_rhs(field - backend.null_space.balanced(field, None))

    ones = rows.numbering.on_grid(np.broadcast_to(rows.scales, rows.numbering.size))
    per_constant = by_parts(excess, ones)
    is_singular = per_constant != 0
    return rhs - ones * is_singular * by_parts(excess, rhs) / np.where(is_singular, per_constant, 1)


def _test_for(rows: GridRows, b: Array) -> Callable[..., WeightedTest]:
    """Return the convergence test, which judges the residual of the caller's own rows."""
    from scipy.linalg import norm

    weights, equations = None, rows.equations
    # A box's own residual is per volume.
    if rows.scales.size > 1 or (equations.is_box and not equations.has_whole_cells):
        weights = rows.numbering.on_grid(np.broadcast_to(1 / abs(rows.scales), b.shape))
    ceiling = norm(b, check_finite=False) if rows.lone.are_coupled else math.inf
    return functools.partial(WeightedTest, weights, ceiling / math.sqrt(1 + np.iscomplexobj(b)))
