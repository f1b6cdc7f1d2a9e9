"""What conductors are joined to: a boundary that shorts one, or nothing that anchors them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...mesh.bodies import Body
from ...mesh.grid import Neighbours, layer
from ..regions import find_regions
from .balance import shorts
from .equations import PoissonEquations


class Isolated(NamedTuple):
    """The common level of an isolated group is arbitrary.

    Each group has a label from 1 to `last`. Whatever is anchored has 0.
    """

    last: int
    of_bodies: np.ndarray  # by the body's number
    of_cells: np.ndarray  # in its bodies, and in the free regions that touch them

    def sums(self, values: Any, equations: PoissonEquations) -> np.ndarray:
        """Return for each label the sum of an array over its cells, on all ranks."""
        sums = np.zeros(self.last + 1, np.result_type(values, float))
        np.add.at(sums, self.of_cells.ravel(), np.broadcast_to(values, self.of_cells.shape).ravel())
        return equations.grid.comm.total(sums)

    def means(self, values: Any, weights: Any, equations: PoissonEquations) -> np.ndarray:
        """Return each group's weighted mean of an array, and zero for the label 0."""
        sizes = self.sums(weights, equations)
        sizes[0] = np.inf
        return self.sums(values * weights, equations) / np.where(sizes > 0, sizes, np.inf)


def read_totals(equations: PoissonEquations, bodies: Sequence[Body]) -> np.ndarray:
    """Return the floating bodies' outflows by number, and check that no boundary shorts one."""
    grid, owners = equations.grid, equations.medium.owners
    totals = [0.0, 0.0, *(getattr(body.condition, "total", 0.0) for body in bodies), 0.0]
    if not owners.floating:
        return np.zeros(())
    assert owners.points is not None
    with grid.comm.guard():
        for axis in range(grid.ndim):
            for key, touches in shorts(equations, axis).items():
                thin = owners.on_sides.get(key, 0) * equations.has_value(*key)
                found = np.append(owners.points[layer(*key)][touches], thin)
                for number in np.intersect1d(found, owners.floating):
                    raise ValueError(
                        f"{owners.roles[number].name} floats, but touches a Dirichlet boundary of "
                        f"axis {axis}, which gives it that boundary's value. Make the boundary "
                        "'neumann', or the body vm.Dirichlet, or leave a gap between them."
                    )
    return np.array(totals) / grid.volume_unit


def find_isolated(equations: PoissonEquations, numbers: Sequence[int]) -> Isolated | None:
    """Return the isolated groups of some bodies, if there are any. All other bodies anchor."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    plain, grid, owners = equations.preconditioning, equations.grid, equations.medium.owners
    labels, anchored = find_regions(plain)
    # The graph's node 0 is the ground. The regions follow, and then the bodies.
    count, of_bodies = 1 + len(anchored) + len(numbers), np.zeros(len(owners.roles), np.int32)
    of_bodies[list(numbers)] = np.arange(1 + len(anchored), count)
    nodes = Neighbours(grid, labels + 1 + of_bodies[owners.points])
    is_tied = (plain.diagonal_terms(grid.all_planes) > 0) & (labels >= 0)
    if plain.surfaces:
        is_tied[tuple(plain.surfaces.facets.cells[:, plain.surfaces.conductances > 0])] = True
    links = [np.outer([1, 0], np.flatnonzero(np.bincount(nodes.array[is_tied])))]
    for axis in range(grid.ndim):
        below, above = nodes.sides(grid.all_planes, axis)
        joins = (below != above) & (plain.conductances(grid.all_planes, axis) > 0)
        for key, touches in shorts(plain, axis).items():
            joins[layer(*key)] &= ~touches
        links.append(np.array([below[joins], above[joins]]))
    if plain.thin:
        links.append(plain.thin.links(nodes.array, of_bodies))
    keys = np.unique([count, 1] @ np.hstack(links).astype(np.int64))
    ends = np.divmod(np.concatenate(grid.comm.gather(keys)), count)
    graph = coo_matrix((np.ones(len(ends[0]), bool), ends), (count, count))
    parts = connected_components(graph, directed=False)[1]
    isolated = np.setdiff1d(parts[of_bodies], parts[0])
    if not isolated.size:
        return None
    groups = np.where(np.isin(parts, isolated), 1 + np.searchsorted(isolated, parts), 0)
    return Isolated(len(isolated), groups[of_bodies], groups[nodes.array])
