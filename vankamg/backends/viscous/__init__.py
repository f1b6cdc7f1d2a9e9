"""Stokes flow with a varying viscosity: its operator, and the preconditioner for it."""
