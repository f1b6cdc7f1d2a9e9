"""Levels that are still grids: faces in arrays, and no indices."""
