"""Reading a solver's plan, and the options that ask for grids or graphs."""

GRIDS = {"coarse_operator": "rediscretized"}
GRAPHS = {"coarse_operator": "galerkin", "precision": "double"}


def layouts(solver):
    return [level.layout for level in solver.levels]
