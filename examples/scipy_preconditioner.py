"""Multigrid as a preconditioner in SciPy's CG."""

import numpy as np
from scipy.sparse.linalg import cg

import vankamg as vm

problem = vm.Poisson((200, 200), extent=(1.0, 1.0))
A = problem.aslinearoperator()
M = vm.Multigrid(problem).aspreconditioner()
b = problem.rhs(np.ones(problem.shape))

for name, preconditioner in (("plain", None), ("with multigrid", M)):
    steps = []
    x, info = cg(A, b, rtol=1e-8, M=preconditioner, callback=lambda _, steps=steps: steps.append(1))
    print(f"CG {name}: {len(steps)} steps, {'converged' if info == 0 else 'not converged'}")
