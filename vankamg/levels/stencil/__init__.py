"""Levels that store a stencil of 9 or 27 points, with multilinear transfers."""
