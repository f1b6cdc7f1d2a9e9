"""The planner, which decides how each level of a medium is stored, coarsened and smoothed."""
