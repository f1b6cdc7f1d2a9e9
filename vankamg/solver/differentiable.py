"""`vm.solve` as a function of a flat list of arrays, as automatic differentiation wants it."""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..equations.poisson.problem import Poisson, discretisation_of
from ..equations.poisson.tensors import FullTensor
from ..inputs.kept import Path, mapped
from .gradients import BY_HAND, summed_to
from .multigrid import Multigrid, sort_options
from .solution import Solution

_VARIABLES = ("f", "coefficient", "shift", "fixed_values", "u0")  # u0's gradient is zero
SUPPORTED = (
    "The solve has first derivatives in reverse mode, by f, coefficient, shift and fixed_values"
)


def unsupported_derivative(way_out: str) -> NotImplementedError:
    return NotImplementedError(
        f"{SUPPORTED}. It has no forward mode and no second derivatives. {way_out}; for a Hessian "
        "times a vector, take the difference of two gradients, in float64."
    )


class FlatSolve:
    """A solve of which all is settled and copied but the variables: a framework's arrays in the
    arguments that have gradients. Whatever the caller changes later has no effect on it.

    `constant(value, name)` is the NumPy form of any other part of an argument, or of what a
    function returns. It must raise if that needs a gradient, which would be lost.
    """

    def __init__(
        self,
        arguments: dict[str, Any],
        is_variable: Callable[[Any], bool],
        constant: Callable[[Any, str], Any],
    ) -> None:
        self._paths: list[Path] = []

        def settled(part: Any, path: Path) -> Any:
            name = str(path[0])
            _require_real(part, name)
            if name in _VARIABLES and is_variable(part):
                self._paths.append(path)
                return None
            if callable(part) and name != "callback":
                own = f"{name}'s function"
                return _returning(part, lambda value, _: constant(_require_real(value, own), own))
            part = constant(part, name)
            return copy.deepcopy(part) if name in _VARIABLES else part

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
        """f comes first, if it did in the arguments."""
        return [_at(path, arguments) for path in self._paths]

    def solve(self, arrays: Sequence[Any], answer: Any = None) -> tuple[Multigrid, Solution]:
        """With an `answer` that was found before, it only restores the solver and the solution."""
        given = dict(zip(self._paths, map(_widened, arrays), strict=True))
        options = {
            name: mapped(lambda part, path: given.get(path, part), value, (name,))
            for name, value in self._varying.items()
        }
        f, stopping = options.pop("f"), {"u0": options.pop("u0", None), **self._stopping}
        if answer is not None:
            stopping |= {"u0": _widened(answer), "callback": None}
        solver = Multigrid(self._problem.replace(**options), **self._method)
        return solver, solver.solve(f, **stopping)

    def vjp(self, solver: Multigrid, solution: Solution, g: Any) -> list[Any]:
        """Like any other operation's, it passes on an overflow in g, which loss scaling awaits."""
        g, medium = _widened(g), discretisation_of(solver.problem).medium
        is_finite = np.isfinite(g)
        by = vars(solver.vjp(solution, np.where(is_finite, g, 0.0))).copy()
        if medium.fixed is not None:
            held = np.where(medium.fixed & ~is_finite, g, 0.0)
            with np.errstate(invalid="ignore"):
                by["fixed_values"] += summed_to(np.shape(by["fixed_values"]), held)
        factor = (
            1.0 if is_finite.all(where=True if medium.free is None else medium.free) else np.nan
        )
        by["u0"] = np.zeros(g.shape)
        return [np.asarray(factor * _at(path, by)) for path in self._paths]


def _require_real(part: Any, name: str) -> Any:
    """By the name of its type, which every framework's arrays have."""
    kind = np.asarray(part).dtype if isinstance(part, list | tuple) else getattr(part, "dtype", "")
    if isinstance(part, complex) or "complex" in str(kind):
        raise TypeError(
            f"{name} is complex, but gradients need real numbers; use vm.solve. {BY_HAND}."
        )
    return part


def _at(path: Path, value: Any) -> Any:
    """A gradient is indexed like its argument, even where it is one array for a nested list."""
    part = value[path[0]]
    for step in path[1:]:
        part = getattr(part, step) if isinstance(step, str) else part[step]
    return part


def _returning(function: Callable[..., Any], convert: Callable[[Any, Path], Any]) -> Any:
    @functools.wraps(function, updated=())
    def converted(*points: np.ndarray) -> Any:
        return mapped(convert, function(*points))

    return converted


def _widened(value: Any) -> np.ndarray:
    """Half precision only: a float32 f must stay one, for its rounding to be allowed for."""
    array = np.asarray(value)
    return array.astype(np.promote_types(array.dtype, np.float32), copy=False)
