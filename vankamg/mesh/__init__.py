"""The grid, its boundaries and bodies, and its decomposition over ranks."""
