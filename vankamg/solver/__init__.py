"""`Multigrid` and its solves: checked input, one back end, and a `Solution`."""
