"""Putting smoothers on a pyamg hierarchy."""

import inspect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from pyamg import MultilevelSolver, coarse_grid_solver
from pyamg.relaxation.smoothing import rebuild_smoother

from ..inputs import checks
from ..runtime.threads import map_tasks
from ..smoothers import Smoother
from .building import build_smoothers
from .inputs import Recipe, checked_matrix, checked_recipe
from .smoothing import LevelSmoother


def install(
    ml: MultilevelSolver,
    smoother: Smoother | None = None,
    grid_shape: Sequence[int] | None = None,
    *,
    patches: Iterable[Iterable[int]] | None = None,
    sweeps: int | tuple[int, int] = 1,
) -> MultilevelSolver:
    """Put a smoother on every level of the pyamg solver `ml`, and return that solver.

    `smoother` defaults to `Vanka("vertex")`, whose patches come from each level's matrix, or to
    `Vanka("element")` on a grid. The finest level can have other patches: those of a C-ordered
    grid of `grid_shape`, or `patches`, each a list of row numbers. `sweeps` is (pre, post), or one
    number for both; CG needs the two equal. After an error, `ml` is as it was.

    Examples:
        >>> import numpy as np, pyamg, vankamg as vm
        >>> A = pyamg.gallery.poisson((50, 50), format="csr")
        >>> ml = vm.amg.install(pyamg.ruge_stuben_solver(A), vm.Vanka("vertex"))
        >>> x = ml.solve(A @ np.ones(2500), tol=1e-10, accel="cg")
        >>> np.allclose(x, 1)
        True
    """
    if not isinstance(ml, MultilevelSolver):
        raise TypeError(
            f"ml is of type {type(ml).__name__}; pass a pyamg solver, such as "
            "pyamg.smoothed_aggregation_solver(A). For a bare matrix, use vm.amg.smoother."
        )
    if not ml.levels:
        raise ValueError("ml has no levels; build it from a matrix first.")
    finest = checked_matrix(ml.levels[0].A, "ml.levels[0].A")
    recipe = checked_recipe(finest, smoother, grid_shape, patches, sweeps)

    def matrix(depth: int) -> Any:
        return checked_matrix(ml.levels[depth].A, f"ml.levels[{depth}].A") if depth else finest

    def build(depth: int) -> tuple[LevelSmoother, LevelSmoother]:
        return build_smoothers(matrix(depth), recipe.for_coarse_levels() if depth else recipe)

    matrix(len(ml.levels) - 1)  # the coarsest gets no smoother, but is checked too
    # Levels are built side by side, since much of the work on each is serial.
    attach(ml, map_tasks(build, len(ml.levels) - 1, work=finest.nnz), recipe)
    return ml


def smoother(
    A: Any,
    smoother: Smoother | None = None,
    grid_shape: Sequence[int] | None = None,
    *,
    patches: Iterable[Iterable[int]] | None = None,
    sweeps: int = 1,
) -> LevelSmoother:
    """Return a callable `(A, x, b)` that does `x += omega M (b - A x)` in place.

    `A` is a square SciPy sparse matrix. The other arguments are those of `install`, but `sweeps` is
    one number. The callable's `omega` is the weight in use.

    Examples:
        >>> import numpy as np, pyamg, vankamg as vm
        >>> A = pyamg.gallery.poisson((3,), format="csr")
        >>> relax = vm.amg.smoother(A, vm.Vanka(omega=1), patches=[[0, 1, 2]])
        >>> x = np.zeros(3)
        >>> relax(A, x, np.ones(3))
        >>> x
        array([1.5, 2. , 1.5])
    """
    matrix = checked_matrix(A, "A")
    sweeps = checks.whole_number(sweeps, "sweeps", 1)
    recipe = checked_recipe(matrix, smoother, grid_shape, patches, sweeps)
    return build_smoothers(matrix, recipe)[0]


def attach(
    ml: MultilevelSolver, pairs: Sequence[tuple[LevelSmoother, LevelSmoother]], recipe: Recipe
) -> None:
    """Set each level's two smoothers. `recipe` rebuilds those of the finest for a new matrix."""
    for level, pair in zip(ml.levels[:-1], pairs, strict=True):
        level.presmoother, level.postsmoother = pair
    ml.symmetric_smoothing = not pairs or recipe.sweeps[0] == recipe.sweeps[1]
    ml.change_solve_matrix = _MatrixChanger(ml.levels, _make_picklable(ml.coarse_solver), recipe)


@dataclass(frozen=True, eq=False, repr=False)
class _MatrixChanger:
    """A replacement for `change_solve_matrix`, which can rebuild only pyamg's own smoothers.

    It holds the solver's parts, not the solver: a reference cycle would delay freeing them.
    """

    levels: list[Any]
    coarse_solver: Any
    recipe: Recipe

    def __call__(self, A: Any) -> None:
        finest = self.levels[0]
        matrix = checked_matrix(A, "A")
        if A.shape != finest.A.shape:
            raise ValueError(
                f"A has shape {A.shape}, but the hierarchy is for {finest.A.shape}. "
                "Build a new solver for this matrix."
            )
        if len(self.levels) == 1:
            finest.A = A
            for factors in ("P", "L", "LU"):  # where pyamg caches the old matrix's factors
                vars(self.coarse_solver).pop(factors, None)
        elif isinstance(finest.presmoother, LevelSmoother):
            finest.presmoother, finest.postsmoother = build_smoothers(matrix, self.recipe)
            finest.A = A
        else:  # the user has gone back to pyamg's smoothers
            finest.A = A
            rebuild_smoother(finest)


def _make_picklable(coarse_solver: Any) -> Any:
    """Make pyamg's coarse solver, whose class is local, pickle as the arguments that made it."""
    # pyamg makes a new class for every solver, so this touches no other.
    kind: Any = type(coarse_solver)
    if kind.__qualname__.startswith("coarse_grid_solver.<locals>."):
        kind.__reduce__ = _reduce
    return coarse_solver


def _reduce(coarse_solver: Any) -> tuple[Any, ...]:
    kind = type(coarse_solver)
    method = inspect.getclosurevars(kind.__repr__).nonlocals["solver"]
    solve = inspect.getclosurevars(kind.__call__).nonlocals["solve"]
    return _restore, (method, inspect.getclosurevars(solve).nonlocals.get("kwargs", {}))


def _restore(method: Any, options: dict[str, Any]) -> Any:
    return _make_picklable(coarse_grid_solver((method, options)))
