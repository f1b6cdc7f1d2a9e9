"""What a solve costs, in a unit that does not depend on the machine."""

import re


def work_of(solver, solution):
    """Sweeps over the finest level, counting each coarser one by its size and its visits."""
    options, levels = solver.options, solver.levels
    visits, per_cycle = 1, 0.0
    for depth, level in enumerate(levels[:-1]):
        is_revisited = depth and options["cycle"] != "V" and level.worth_revisiting
        visits *= 2 if is_revisited or level.takes_krylov_steps else 1
        own = re.search(r"\((\d+), (\d+)\) sweeps", str(level))  # a medium's levels differ
        sweeps = sum(map(int, own.groups()) if own else options["sweeps"])
        per_cycle += visits * sweeps * level.size / levels[0].size
    return solution.iterations * per_cycle
