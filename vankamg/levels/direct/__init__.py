"""Direct solvers, for a coarsest level or for a whole problem."""
