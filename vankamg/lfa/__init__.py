"""Local Fourier analysis: convergence factors from stencils alone, without running a solver.

Each function takes a smoother and the number of dimensions. The operator is the Laplacian with
`spacing=` and `shift=`, or any elliptic `operator=`. Shifts and weights may be complex.

With `BraessSarazin` or `Vanka("cell")` the operator is that of staggered Stokes flow, in 2D or 3D,
with `spacing=` and a real `shift=`.
"""

from .analysis import (
    amplification,
    multigrid_factor,
    optimal_omega,
    optimal_schur_omega,
    smoothing_factor,
    stencil,
    symbol,
    two_grid_eigenvalues,
    two_grid_factor,
    two_grid_omega,
)

__all__ = [
    "amplification",
    "multigrid_factor",
    "optimal_omega",
    "optimal_schur_omega",
    "smoothing_factor",
    "stencil",
    "symbol",
    "two_grid_eigenvalues",
    "two_grid_factor",
    "two_grid_omega",
]
