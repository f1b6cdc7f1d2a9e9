"""Levels that are weighted graphs, of the free cells or of their aggregates."""
