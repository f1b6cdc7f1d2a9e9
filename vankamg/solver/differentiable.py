"""`vm.solve` as a function of a flat list of arrays, as automatic differentiation wants it."""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..equations.poisson.medium import FullTensor
from ..equations.poisson.problem import Poisson, discretisation_of
from ..inputs import checks
from ..inputs.kept import Path, mapped
from ..inputs.labels import read_labels
from ..mesh.bodies import FIXED
from .gradients import BY_HAND, summed_to
from .multigrid import Multigrid, sort_options
from .solution import Solution

_VARIABLES = ("f", "coefficient", "shift", "fixed_values", "u0")  # u0's gradient is zero
SUPPORTED = (
    "The solve has first derivatives in reverse mode, by f, coefficient, shift and fixed_values"
)


def unsupported_derivative(way_out: str) -> NotImplementedError:
    """Return the error for a forward-mode or a second derivative."""
    return NotImplementedError(
        f"{SUPPORTED}. It has no forward mode and no second derivatives. {way_out}; for a Hessian "
        "times a vector, take the difference of two gradients, in float64."
    )


def bare(f: Any, options: dict[str, Any]) -> Any:
    """Return f without the unit or mask that a framework would drop, and check its labels."""
    if hasattr(f, "ndim"):
        read_labels(f.ndim, f=f, **options)
    f = checks.without_units(f, "f")
    return checks.number_array(f, "f") if np.ma.isMaskedArray(f) else f


class FlatSolve:
    """A solve as a function of its variables: the framework's arrays that can have gradients.

    All else is copied at once, so that the caller's later changes have no effect on it.
    `constant(value, name)` returns the NumPy form of such a value, or of what a function returns.
    It must raise if that needs a gradient, which would be lost.
    """

    def __init__(
        self,
        arguments: dict[str, Any],
        is_variable: Callable[[Any], bool],
        constant: Callable[[Any, str], Any],
    ) -> None:
        self._paths: list[Path] = []

        def settled(leaf: Any, path: Path) -> Any:
            name = str(path[0])
            _require_real(leaf, name)
            if name in _VARIABLES and is_variable(leaf):
                self._paths.append(path)
                return None
            if callable(leaf) and name != "callback":
                own = f"{name}'s function"
                return _returning(leaf, lambda value, _: constant(_require_real(value, own), own))
            leaf = constant(leaf, name)
            return copy.deepcopy(leaf) if name in _VARIABLES else leaf

        if isinstance(arguments.get("coefficient"), FullTensor):
            raise TypeError(f"Gradients do not work with a FullTensor; use vm.solve. {BY_HAND}.")
        options = {name: mapped(settled, value, (name,)) for name, value in arguments.items()}
        self._varying = {
            name: options.pop(name)
            for name in _VARIABLES
            if name in options and not callable(options[name])
        }
        shape = tuple(arguments["f"].shape)
        problem, self._method, self._stopping = sort_options(shape, options)
        self._problem = Poisson(shape, **problem)

    def variables(self, arguments: dict[str, Any]) -> list[Any]:
        """Return the variables in the arguments' order, in which f comes first."""
        return [_at(path, arguments) for path in self._paths]

    def solve(self, arrays: Sequence[Any], answer: Any = None) -> tuple[Multigrid, Solution]:
        """Solve for these variables. Given the `answer`, only restore the solver and solution."""
        given = dict(zip(self._paths, map(_widened, arrays), strict=True))
        options = {
            name: mapped(lambda leaf, path: given.get(path, leaf), value, (name,))
            for name, value in self._varying.items()
        }
        f, stopping = options.pop("f"), {"u0": options.pop("u0", None), **self._stopping}
        if answer is not None:
            stopping |= {"u0": _widened(answer), "callback": None}
        solver = Multigrid(self._problem.replace(**options), **self._method)
        return solver, solver.solve(f, **stopping)

    def vjp(self, solver: Multigrid, solution: Solution, g: Any) -> list[Any]:
        """Return each variable's gradient. An overflow in g is passed on, for loss scaling."""
        g, medium = _widened(g), discretisation_of(solver.problem).medium
        is_finite = np.isfinite(g)
        by = vars(solver.vjp(solution, np.where(is_finite, g, 0.0))).copy()
        if medium.owners.is_given[FIXED]:
            overflow = np.where((medium.owners.points == FIXED) & ~is_finite, g, 0.0)
            with np.errstate(invalid="ignore"):
                by["fixed_values"] += summed_to(np.shape(by["fixed_values"]), overflow)
        free = True if medium.free is None else medium.free
        if medium.owners.floating:
            free = free | np.isin(medium.owners.points, medium.owners.floating)  # type: ignore[arg-type]
        factor = 1.0 if is_finite.all(where=free) else np.nan
        by["u0"] = np.zeros(g.shape)
        return [np.asarray(factor * _at(path, by)) for path in self._paths]


def _require_real(leaf: Any, name: str) -> Any:
    """Raise if a value is complex, by the name of its dtype, which every framework has."""
    kind = np.asarray(leaf).dtype if isinstance(leaf, list | tuple) else getattr(leaf, "dtype", "")
    if isinstance(leaf, complex) or "complex" in str(kind):
        raise TypeError(
            f"{name} is complex, but gradients need real numbers; use vm.solve. {BY_HAND}."
        )
    return leaf


def _at(path: Path, value: Any) -> Any:
    """Return the leaf at a path. One gradient array can be indexed like a nested list."""
    leaf = value[path[0]]
    for step in path[1:]:
        leaf = getattr(leaf, step) if isinstance(step, str) else leaf[step]
    return leaf


def _returning(function: Callable[..., Any], convert: Callable[[Any, Path], Any]) -> Any:
    @functools.wraps(function, updated=())
    def converted(*points: np.ndarray) -> Any:
        return mapped(convert, function(*points))

    return converted


def _widened(value: Any) -> np.ndarray:
    """Widen half precision. Single must stay, so that the solve allows for f's rounding."""
    array = np.asarray(value)
    return array.astype(np.promote_types(array.dtype, np.float32), copy=False)
