"""Set-up and solve in one call."""

import inspect
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from ..equations.poisson.problem import Poisson
from ..inputs import checks
from .multigrid import Multigrid
from .solution import Solution


def _keywords(function: Callable[..., Any], *skipped: str) -> list[str]:
    return [name for name in inspect.signature(function).parameters if name not in skipped]


_KEYWORDS = (
    _keywords(Poisson, "shape"),
    _keywords(Multigrid, "problem"),
    _keywords(Multigrid.solve, "self", "f", "bc", "fixed_values"),
)
_KNOWN = [name for names in _KEYWORDS for name in names]


def solve(f: ArrayLike, **options: Any) -> Solution:
    """Solve `-div(k grad u) + c u = f` on a grid shaped like f.

    It takes the keywords of `Poisson`, `Multigrid` and `Multigrid.solve`.

    >>> solve([0.0, 4.0, 0.0]).u.round(6)
    array([2., 4., 2.])
    """
    f = checks.without_units(f, "f")
    array = checks.number_array(f, "f")
    problem, method, stopping = sort_options(array.shape, options)
    solver = Multigrid(Poisson(array.shape, **problem), **method)
    return solver.solve(array if isinstance(f, list) else f, **stopping)


def sort_options(shape: tuple[int, ...], options: dict[str, Any]) -> list[dict[str, Any]]:
    """For an f of this shape, the keywords of `Poisson`, of `Multigrid` and of its `solve`."""
    for name in options:
        if name not in _KNOWN:
            raise TypeError(f"solve() has no keyword {name!r}; it takes {', '.join(_KNOWN)}.")
    if not 1 <= len(shape) <= 3 or 0 in shape:
        raise ValueError(f"f has shape {shape}; give a non-empty array of 1, 2 or 3 dimensions.")
    return [{name: options[name] for name in names if name in options} for names in _KEYWORDS]
