"""Exporting a `Multigrid` as a pyamg solver."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyamg import MultilevelSolver

from ..equations.matrix.problem import GridMatrix
from ..levels.direct.sparse import SparseLU, connected_regions
from ..smoothers import Vanka
from ..solver.multigrid import Multigrid, backend_of
from .building import build_smoothers
from .inputs import Recipe, checked_matrix
from .installation import attach
from .operators import Applied, Operator, compact
from .smoothing import LevelSmoother

_ALGEBRAIC = Recipe(Vanka("vertex"))
# A row sum below this share of the diagonal is rounding, not a boundary condition.
_ZERO_ROW_SUM = 32 * np.finfo(np.float64).eps


def export(solver: Multigrid, *, symmetric: bool = True) -> MultilevelSolver:
    """Assemble the hierarchy of `solver`, and return it as a pyamg solver for its matrix.

    That matrix is `solver.problem.matrix()`. A box keeps its smoothers: those of
    `aspreconditioner()`, which suit CG, or with `symmetric=False` those of `solve`. A medium gets
    algebraic Vanka, but for any levels that have line Jacobi.

    Examples:
        >>> import numpy as np, vankamg as vm
        >>> problem = vm.Poisson((40, 40))
        >>> ml = vm.amg.export(vm.Multigrid(problem))
        >>> x = ml.solve(problem.matrix() @ np.ones(1600), tol=1e-10, accel="cg")
        >>> np.allclose(x, 1)
        True
    """
    if not isinstance(solver, Multigrid):
        raise TypeError(f"solver is of type {type(solver).__name__}; pass vm.Multigrid(problem).")
    if isinstance(solver.problem, GridMatrix):
        raise ValueError(
            "vm.amg.export() does not work with a GridMatrix, whose levels are not in the order "
            "and scale of its rows. Use solver.aspreconditioner(), or build a pyamg solver from "
            "the matrix and use vm.amg.install."
        )
    backend_of(solver).equations.require_plain(
        "vm.amg.export()", "Build a pyamg solver from problem.matrix(), and use vm.amg.install"
    )
    backend = backend_of(solver).cycling
    backend.equations.grid.require_whole("vm.amg.export()")
    method = backend.method
    finest = backend.hierarchy(
        method.as_preconditioner() if symmetric else replace(method, precision="double")
    )
    # A medium whose cells touch no others ends in an empty level.
    ours = [level for level in finest.hierarchy() if level.size] or [finest]
    levels = [MultilevelSolver.Level() for _ in ours]
    for level, own in zip(levels, ours, strict=True):
        level.A = checked_matrix(own.matrix(), "A level's matrix")
    pairs, is_algebraic = [], True
    for level, own in zip(levels[:-1], ours, strict=False):
        level.P, level.R = sp.csr_array(own.prolongation()), sp.csr_array(own.restriction())
        sweeps = own.sweep_matrices()
        is_algebraic &= sweeps is None
        pairs.append(_smoothers(sweeps, level.A))
    ml = MultilevelSolver(levels, coarse_solver=_CoarsestSolver())
    attach(ml, pairs, _ALGEBRAIC)
    ml.symmetric_smoothing = bool(symmetric) or is_algebraic
    return ml


def _smoothers(both: Any, A: sp.csr_array) -> tuple[LevelSmoother, LevelSmoother]:
    if both is None:
        return build_smoothers(A, _ALGEBRAIC)
    before, after = (
        LevelSmoother(list(map(_operator, sweeps)), 1.0, A.shape[0], "Stencils") for sweeps in both
    )
    return before, after


def _operator(M: Any) -> Operator:
    return compact(checked_matrix(M, "M")) if sp.issparse(M) else Applied(M)


class _CoarsestSolver:
    """A pseudo-inverse by sparse LU, since the level may be large, and singular in places."""

    matrix: Any = None

    def __call__(self, A: Any, b: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(b) and not np.iscomplexobj(A):
            return self(A, b.real) + 1j * self(A, b.imag)
        if A is not self.matrix:
            anchored = np.abs(A @ np.ones(A.shape[0])) > _ZERO_ROW_SUM * np.abs(A.diagonal())
            self.solve, self.matrix = SparseLU(A, connected_regions(A, anchored)), A
        return self.solve(np.ravel(b))

    def __repr__(self) -> str:
        return "sparse LU"
