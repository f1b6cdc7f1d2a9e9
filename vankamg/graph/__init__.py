"""Levels for variable coefficients and masks: graphs of the free cells, and of their aggregates."""
