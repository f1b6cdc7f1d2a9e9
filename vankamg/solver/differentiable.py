"""`vm.solve` as a function of a flat list of arrays, as automatic differentiation wants it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..problem.medium import Faces
from .multigrid import Multigrid
from .oneshot import set_up
from .solution import Solution

_DIFFERENTIABLE = ("f", "coefficient", "shift", "fixed_values")


class FlatSolve:
    """It keeps the form of the arguments that have gradients, and all the others as they are."""

    def __init__(self, arguments: dict[str, Any]) -> None:
        self._forms = {
            name: (type(value), len(_parts(value)))
            for name, value in arguments.items()
            if name in _DIFFERENTIABLE and not callable(value)
        }
        self.constants = {name: arguments[name] for name in arguments if name not in self._forms}

    def flatten(self, arguments: dict[str, Any]) -> list[Any]:
        return [part for name in self._forms for part in _parts(arguments[name])]

    def solve(self, arrays: Sequence[Any], u0: Any = None) -> tuple[Multigrid, Solution]:
        options, rest = dict(self.constants), iter(arrays)
        for name, (kind, count) in self._forms.items():
            parts = tuple(_widened(next(rest)) for _ in range(count))
            options[name] = Faces(*parts) if kind is Faces else parts if kind is tuple else parts[0]
        f = options.pop("f")
        solver, stopping = set_up(np.shape(f), options)
        if u0 is not None:
            stopping["u0"] = np.asarray(u0)
        return solver, solver.solve(f, **stopping)

    def vjp(self, solver: Multigrid, solution: Solution, g: Any) -> list[Any]:
        return self.flatten(vars(solver.vjp(solution, np.asarray(g))))


def _parts(value: Any) -> tuple[Any, ...]:
    if isinstance(value, Faces):
        return value.arrays
    return value if type(value) is tuple else (value,)


def _widened(value: Any) -> np.ndarray:
    """Half precision only: a float32 f must stay one, for its rounding to be allowed for."""
    array = np.asarray(value)
    return array.astype(np.promote_types(array.dtype, np.float32), copy=False)
