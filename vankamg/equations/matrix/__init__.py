"""A caller's own sparse matrix, and the equations on a grid that it stands for."""
