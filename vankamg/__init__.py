"""Matrix-free multigrid with additive Vanka smoothers, for 1D, 2D and 3D grids."""

import importlib
from types import ModuleType

from .problem.conditions import Dirichlet, Neumann, Periodic, Robin
from .problem.medium import Faces
from .problem.poisson import Poisson
from .runtime.threads import get_threads, set_threads
from .smoothers import Jacobi, Mass, Optimal, RedBlack, Vanka
from .solver.multigrid import Multigrid
from .solver.oneshot import solve
from .solver.solution import ConvergenceError, Solution

__version__ = "0.1.0"

__all__ = [
    "ConvergenceError",
    "Dirichlet",
    "Faces",
    "Jacobi",
    "Mass",
    "Multigrid",
    "Neumann",
    "Optimal",
    "Periodic",
    "Poisson",
    "RedBlack",
    "Robin",
    "Solution",
    "Vanka",
    "get_threads",
    "set_threads",
    "solve",
]

_ON_DEMAND = ("amg", "lfa", "mpi", "plot", "rates", "transport")


def __getattr__(name: str) -> ModuleType:
    """Import the front doors on first use, so that a plain solve does not wait for them."""
    if name in _ON_DEMAND:
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
