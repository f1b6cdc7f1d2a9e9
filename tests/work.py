"""What a solve costs, in a unit that does not depend on the machine."""


def work_of(solver, solution):
    """Sweeps over the finest level, counting each coarser one by its size and its visits."""
    options, levels = solver.options, solver.levels
    visits, per_cycle = 1, 0.0
    for depth, level in enumerate(levels[:-1]):
        visits *= 2 if depth and options["cycle"] != "V" and level.worth_revisiting else 1
        per_cycle += visits * sum(options["sweeps"]) * level.size / levels[0].size
    return solution.iterations * per_cycle
