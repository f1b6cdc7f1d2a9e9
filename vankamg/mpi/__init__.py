"""Problems spread over MPI ranks, each of which holds a slab of axis 0.

Pass a `Poisson` or a `Stokes` from here to the ordinary `vankamg.Multigrid`. Every call is
collective, and an error on any rank is raised on all of them.
"""

from .communicator import world
from .problem import Poisson, Stokes, local_rows

__all__ = ["Poisson", "Stokes", "local_rows", "world"]
