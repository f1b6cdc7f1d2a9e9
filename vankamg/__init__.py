"""Matrix-free multigrid with additive Vanka smoothers, for 1D, 2D and 3D grids."""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.1.0"

__all__ = [
    "Body",
    "BraessSarazin",
    "ConvergenceError",
    "Dirichlet",
    "Faces",
    "Floating",
    "FullTensor",
    "GridMatrix",
    "Image",
    "Jacobi",
    "LevelSet",
    "Line",
    "Mass",
    "Multigrid",
    "Neumann",
    "Optimal",
    "Periodic",
    "Poisson",
    "Pressure",
    "RedBlack",
    "Robin",
    "Solution",
    "Stencil",
    "Stokes",
    "Vanka",
    "Velocity",
    "Where",
    "get_threads",
    "read",
    "set_threads",
    "solve",
    "spsolve",
]

_FRONT_DOORS = ("amg", "jax", "lfa", "mpi", "plot", "rates", "torch", "transport")
_HOMES = {
    "files.image": ("Image", "read"),
    "mesh.bodies": ("Body", "Floating"),
    "mesh.level_sets": ("LevelSet",),
    "mesh.boundaries": ("Dirichlet", "Neumann", "Periodic", "Robin", "Where"),
    "equations.poisson.medium": ("Faces", "FullTensor"),
    "equations.matrix.problem": ("GridMatrix",),
    "equations.poisson.problem": ("Poisson",),
    "runtime.threads": ("get_threads", "set_threads"),
    "smoothers": (
        "BraessSarazin",
        "Jacobi",
        "Line",
        "Mass",
        "Optimal",
        "RedBlack",
        "Stencil",
        "Vanka",
    ),
    "solver.multigrid": ("Multigrid", "solve", "spsolve"),
    "solver.failure": ("ConvergenceError",),
    "solver.solution": ("Solution",),
    "equations.stokes.problem": ("Stokes",),
    "equations.stokes.boundaries": ("Pressure", "Velocity"),
}

if TYPE_CHECKING:
    from . import amg, jax, lfa, mpi, plot, rates, torch, transport  # noqa: F401
    from .equations.matrix.problem import GridMatrix
    from .equations.poisson.medium import Faces, FullTensor
    from .equations.poisson.problem import Poisson
    from .equations.stokes.boundaries import Pressure, Velocity
    from .equations.stokes.problem import Stokes
    from .files.image import Image, read
    from .mesh.bodies import Body, Floating
    from .mesh.boundaries import Dirichlet, Neumann, Periodic, Robin, Where
    from .mesh.level_sets import LevelSet
    from .runtime.threads import get_threads, set_threads
    from .smoothers import BraessSarazin, Jacobi, Line, Mass, Optimal, RedBlack, Stencil, Vanka
    from .solver.failure import ConvergenceError
    from .solver.multigrid import Multigrid, solve, spsolve
    from .solver.solution import Solution
else:

    def __getattr__(name: str) -> object:
        """Import on first use, so that the command can take charge of Ctrl-C before that."""
        if name in _FRONT_DOORS:
            return importlib.import_module(f".{name}", __name__)
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f".{home}", __name__), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_FRONT_DOORS})
