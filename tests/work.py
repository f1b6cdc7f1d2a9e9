"""What a solve costs, in a unit that does not depend on the machine."""


def work_of(solver, solution, grid_sweep=1.0):
    """Sweeps over the finest level, counting each coarser one by its size and its visits.

    `grid_sweep` is the cost of a sweep over a medium's grid, in sweeps over a graph as large.
    """
    options, levels = solver.options, solver.levels
    visits, per_cycle = 1, 0.0
    for depth, level in enumerate(levels[:-1]):
        is_revisited = depth and options["cycle"] != "V" and level.worth_revisiting
        visits *= 2 if is_revisited or level.takes_krylov_steps else 1
        sweeps = sum(level.method.sweeps)
        weight = grid_sweep if getattr(level, "layout", None) == "grid" else 1.0
        per_cycle += weight * visits * sweeps * level.size / levels[0].size
    return solution.iterations * per_cycle
