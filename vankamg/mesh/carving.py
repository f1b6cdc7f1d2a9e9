"""What bodies make of a grid: its solid and fixed cells, its open faces, and whose each part is."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .bodies import FIXED, Body, Overlay, Role, key_of, roles_of
from .cut_cells import open_fractions
from .cut_edges import Cuts, cut_edges, ends_of, interpolated_crossings, searched_crossings
from .facets import Facets, find_facets
from .grid import ABOVE, BELOW, Grid, Neighbours, layer
from .level_sets import LevelSet
from .spans import BOUNDARY, THIN, Spans
from .surfaces import Array, Crossings, beside
from .touching import meeting, reaching, two_nearest

_SMALLEST_CELL = 1e-9  # a cell with less of it open is solid
_FLUSH = 1e-6  # of an edge: a fixed surface that lies no deeper in a solid is bare


class Curved(NamedTuple):
    """What level sets do to the discretisation."""

    faces: list[Array]  # per axis, the factor on each face's conductance
    cells: Array | None  # the open fraction of each cell, if there is a solid
    cuts: list[Cuts]  # per axis, if there is a fixed body
    spans: Spans | None  # if on any rank that has thin parts or gaps
    inside: Array | None  # which fixed points lie in a level set, rather than in a mask

    def apertures(self, axis: int) -> Array:
        """Return the fraction of each face that solids leave open."""
        shares = self.faces[axis].copy()
        if self.cuts:
            shares[self.cuts[axis].faces] = self.cuts[axis].apertures
        if self.spans is not None:
            which = self.spans.axes == axis
            shares[tuple(self.spans.faces[:, which])] = self.spans.apertures[which]
        return shares


class Owners(NamedTuple):
    """The number of the body to which each part belongs."""

    roles: list[Role]  # by number
    is_given: Array  # likewise: whether there is such a body
    points: Array | None = None  # of the fixed ones
    cuts: Sequence[Array] = ()
    ends: Array = np.zeros((2, 0), int)  # of the spans
    on_sides: Mapping[tuple[int, int], Array] = {}  # of the thin floating parts that reach each
    touching: Sequence[tuple[int, int]] = ()  # the pairs of fixed bodies that do, on any rank

    @property
    def has_bodies(self) -> bool:
        """Return whether there are any besides those of `fixed` and `active`."""
        return len(self.roles) > FIXED + 2

    def number_of(self, body: Body) -> int:
        for number, role in enumerate(self.roles):
            if role.key == key_of(body):
                return number
        raise ValueError(
            "The Body is not one of the problem's. Pass the very one that is in its bodies, or "
            "problem.bodies[index]."
        )

    @property
    def floating(self) -> list[int]:
        return [number for number, role in enumerate(self.roles) if role.is_floating]


class Carving(NamedTuple):
    """All that the arguments `fixed`, `bodies` and `active` make of a grid."""

    active: Array | None
    fixed: Array | None
    curved: Curved | None
    owners: Owners
    facets: Facets | None = None  # if anything crosses a solid's surface


def carve(grid: Grid, fixed: Any, bodies: Sequence[Body], active: Any) -> Carving:
    """Lay the bodies over a grid. `fixed` and `active` are checked masks, level sets or None."""
    roles = roles_of(bodies)
    if not bodies and not isinstance(fixed, LevelSet) and not isinstance(active, LevelSet):
        points = None if fixed is None else fixed.view(np.uint8)
        return Carving(
            active,
            fixed,
            None,
            Owners(roles, np.array([False, fixed is not None, active is not None]), points),
        )
    solid = ~active if isinstance(active, np.ndarray) else active
    return _Carver(grid, roles, [None, fixed, *(body.where for body in bodies), solid]).carving()


class _Carver:
    """The steps of one carving, which are all collective."""

    def __init__(self, grid: Grid, roles: list[Role], shapes: list[Any]) -> None:
        self._grid, self._roles, self._overlay = grid, roles, Overlay(grid, roles, shapes)
        self._is_given = np.array([shape is not None for shape in shapes])
        self._is_curved = np.array([isinstance(shape, LevelSet) for shape in shapes])
        self._is_fixed = np.array([role.is_fixed for role in roles])
        self._is_solid = self._is_given & ~self._is_fixed
        insulates = np.all(grid.comm.gather([role.is_insulating for role in roles]), 0)
        self._has_flow = self._is_solid & ~insulates
        self._faces: list[Array] = []
        self._cells: Array | None = None
        self._is_measured: Array | None = None
        self._crossings: list[Crossings] = []
        self._spans: Spans | None = None

    def carving(self) -> Carving:
        overlay, is_met = self._overlay, self._cut_cells()
        is_wet = np.True_ if self._cells is None else self._cells > _SMALLEST_CELL
        blocks, facets = overlay.blocks, None
        if self._has_flow.any():
            fractions = self._faces if self._cells is None else [*self._faces, self._cells]
            facets = find_facets(overlay, self._has_flow, fractions, is_wet, self._is_measured)
        self._find_crossings()
        active, fixed = self._masks(is_wet, blocks)
        owners = Owners(
            self._roles, self._is_given, None if fixed is None else overlay.fixed * fixed
        )
        curved = None
        if self._faces:
            curved, owners = self._cut_edges(owners)
        if owners.has_bodies and fixed is not None:
            owners = owners._replace(touching=self._touching(owners))
        if owners.floating and self._spans is not None:
            owners = owners._replace(
                on_sides=reaching(overlay.conductors, self._spans, owners.ends, owners.floating)
            )
        self._require_met(is_met, owners, blocks, facets)
        return Carving(active, fixed, curved, owners, facets)

    def _cut_cells(self) -> Array:
        """Find the open fractions. Return for each body whether it has made any less than one."""
        grid, solids = self._grid, self._overlay.solids
        is_met = np.zeros(len(self._roles), bool)
        if solids.phi is not None:
            fractions, self._is_measured = open_fractions(grid, solids.phi, solids.surface)
            *self._faces, self._cells = fractions
            is_cut = self._cells < 1
            for axis, faces in enumerate(self._faces):  # a thin wall may close only those
                is_cut |= (faces[layer(axis, BELOW)] < 1) | (faces[layer(axis, ABOVE)] < 1)
            is_met = _are_present(self._overlay.nearest * is_cut, len(is_met))
        elif self._is_curved.any():
            self._faces = [np.ones(grid.face_shape(axis)) for axis in range(grid.ndim)]
        return is_met & self._is_solid

    def _find_crossings(self) -> None:
        conductors, solids = self._overlay.conductors, self._overlay.solids
        if conductors.surface is not None:
            found = searched_crossings(conductors.surface, self._faces, solids.surface)
            self._crossings, self._spans = found
        elif conductors.phi is not None:
            self._crossings = interpolated_crossings(self._grid, conductors.phi)

    def _masks(self, is_wet: Any, blocks: Array | None) -> tuple[Array | None, Array | None]:
        """Return which cells are active, and which are fixed.

        | A fixed body's point, in a cell that | is |
        |---|---|
        | a later solid mask holds | solid |
        | curved solids close | fixed if the body is on top, and otherwise solid |
        | they leave open, wholly or in part | fixed if it is beside a bare point, or else free |
        """
        grid, overlay = self._grid, self._overlay
        active = None if self._cells is None else is_wet
        fixed = overlay.fixed > 0 if (self._is_given & self._is_fixed).any() else None
        if fixed is not None and self._cells is not None:
            # In a cut cell, a body counts only if it reaches the open part.
            is_on_top = self._is_fixed[overlay.top]
            fixed &= np.where(is_wet, grid.widened(self._bare_points(is_on_top)), is_on_top)
            is_buried = Neighbours(grid, fixed & ~is_wet)
            if grid.comm.largest(bool(is_buried.array.any())):
                active, self._cells[is_buried.array] = is_wet | fixed, 1.0
                for axis, faces in enumerate(self._faces):
                    faces[np.logical_and(*is_buried.sides(grid.all_planes, axis))] = 1.0
        if blocks is not None:
            active = blocks == 0 if active is None else active & (blocks == 0)
        return active, fixed if fixed is None or active is None else fixed & active

    def _bare_points(self, is_on_top: Array) -> Array:
        """Return the fixed points that no curved solid hides from the free ones.

        Where a later fixed body reaches a solid's surface, this opens the faces in front of it.
        """
        grid, overlay = self._grid, self._overlay
        assert overlay.solids.phi is not None
        bare = (overlay.fixed > 0) & (overlay.solids.phi > 0)
        bare |= is_on_top & ~self._is_curved[overlay.top]
        if self._spans is not None:
            bare |= beside(
                grid, [self._spans.faces[:, self._spans.axes == axis] for axis in range(grid.ndim)]
            ) & (overlay.fixed > 0)
        is_sunk = is_on_top & (overlay.solids.phi <= 0)
        if not self._crossings or not grid.comm.largest(bool(is_sunk.any())):
            return bare
        sunk, phi = Neighbours(grid, is_sunk), Neighbours(grid, overlay.solids.phi)
        solid, opened = overlay.solids.interpolated(), []
        with grid.comm.guard():
            for axis, found in enumerate(self._crossings):
                inner, outer = ends_of(found, axis)
                found = found.picked(sunk.take(inner) & (phi.take(outer) > 0))
                ahead = found.at(found.shares + np.where(found.enters, -_FLUSH, _FLUSH), axis)
                opened.append(found.faces[:, solid(ahead) > 0])
                self._faces[axis][tuple(opened[-1])] = 1.0
        return bare | (beside(grid, opened) & is_sunk)

    def _cut_edges(self, owners: Owners) -> tuple[Curved, Owners]:
        """Shorten the edges from free points to fixed surfaces, and close those that have spans."""
        if not self._crossings:
            return Curved(self._faces, self._cells, [], None, None), owners
        assert owners.points is not None
        grid, spans, cuts, of_cuts = self._grid, self._spans, [], []
        numbers = Neighbours(grid, owners.points)
        for axis, found in enumerate(self._crossings):
            inner, outer = map(numbers.take, ends_of(found, axis))
            is_kept = self._is_curved[inner] & (outer == 0)
            cuts.append(cut_edges(grid, found.picked(is_kept), axis, self._faces[axis]))
            of_cuts.append(inner[is_kept])
            if spans is not None:
                self._faces[axis][tuple(spans.faces[:, spans.axes == axis])] = 0.0
        owners = owners._replace(cuts=of_cuts)
        if spans is not None:
            below = spans.faces - (np.arange(grid.ndim)[:, None] == spans.axes)
            ends = np.array([numbers.take(below), numbers.take(spans.faces)])
            ends[spans.kinds == BOUNDARY], is_thin = 0, spans.kinds == THIN
            ends[is_thin] = two_nearest(self._overlay.conductors, spans.inside[:, is_thin])[0]
            owners = owners._replace(ends=ends)
        has_masks = (self._is_given & self._is_fixed & ~self._is_curved).any()
        inside = self._is_curved[numbers.array] if has_masks else numbers.array > 0
        return Curved(self._faces, self._cells, cuts, spans, inside), owners

    def _touching(self, owners: Owners) -> list[tuple[int, int]]:
        """Return the pairs of fixed bodies that share an open face, or meet between the points."""
        assert owners.points is not None
        if np.count_nonzero(self._is_given & self._is_fixed) < 2:
            return []
        grid, numbers = self._grid, Neighbours(self._grid, owners.points)
        pairs: list[tuple[int, int]] = []
        for axis in range(grid.ndim):
            below, above = numbers.sides(grid.all_planes, axis)
            faces = np.flatnonzero((below != above) & (below > 0) & (above > 0))
            faces = faces[self._faces[axis].take(faces) > 0] if self._faces else faces
            pairs += zip(below.ravel()[faces].tolist(), above.ravel()[faces].tolist(), strict=True)
        if self._spans is not None and len(self._overlay.conductors.members) > 1:
            pairs += meeting(self._overlay.conductors, self._spans.surface[:, owners.ends > 0])
        ours = {(min(pair), max(pair)) for pair in pairs}
        return sorted(set().union(*grid.comm.gather(ours)))

    def _require_met(
        self, is_met: Array, owners: Owners, blocks: Array | None, facets: Facets | None
    ) -> None:
        """Raise if a body meets no cell. The masks `fixed` and `active` need not."""
        is_met[FIXED], is_met[owners.ends] = self._overlay.has_points[FIXED], True
        for numbers in (owners.points, blocks) if owners.has_bodies else ():
            if numbers is not None:
                is_met |= _are_present(numbers, len(is_met))
        is_met[[FIXED, -1]] |= ~self._is_curved[[FIXED, -1]]
        is_met = np.any(self._grid.comm.gather(is_met), 0)
        if facets is not None:
            is_bare = np.any(self._grid.comm.gather(_are_present(facets.owners, len(is_met))), 0)
            for number in np.flatnonzero(is_met & self._has_flow & ~is_bare):
                raise ValueError(
                    f"{self._roles[number].name} has no surface outside the other solids, so its "
                    "condition would have no effect. A solid holds no u: give a part that "
                    "conducts by its coefficient, and a source in it as f."
                )
        for number in np.flatnonzero(self._is_given & ~is_met):
            name = self._roles[number].name
            is_listed = bool(self._roles[number].key)
            advice = "leave it out" if is_listed else f"pass {name}=None"
            fault = "is a mask that meets no cell."
            if self._is_curved[number]:
                fault = (
                    "is a level set whose body, where phi <= 0, meets no cell. Check its sign, "
                    "place and units. If it is thinner than a cell, give phi as a function that "
                    "is a signed distance, or refine the grid."
                )
            covered = " If a later body or a solid covers it, move that one." * is_listed
            raise ValueError(f"{name} {fault}{covered} For no body, {advice}.")


def _are_present(numbers: Array, count: int) -> Array:
    """Return whether an array holds each number. It reads only the first of each run."""
    flat, found = numbers.ravel(), np.zeros(count, bool)
    found[flat[:1]] = found[flat[1:][flat[1:] != flat[:-1]]] = True
    return found
