"""The levels of a medium that are structured grids, with face conductances in arrays."""
