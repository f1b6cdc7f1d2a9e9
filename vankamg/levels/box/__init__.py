"""Levels with constant coefficients, where operators and smoothers are stencils."""
