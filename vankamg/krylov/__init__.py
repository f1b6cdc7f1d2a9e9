"""Iterations, error estimates and the convergence test, for any operator and preconditioner."""
