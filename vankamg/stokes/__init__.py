"""Stokes flow on a staggered grid: the problem, its two back ends, and flow through images."""
