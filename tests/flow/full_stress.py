"""Stokes flow under the full stress, assembled face by face in plain Python; and drawn flows."""

import itertools
from collections import defaultdict

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

import vankamg as vm
from tests.flow import drawn
from tests.flow.assembly import Exact, face_shape, without


def solve_directly(shape, force, spacing, bc, viscosity, shift=0.0, active=None):
    """`bc` has a pair for each axis. Arrays on a wall are shaped like a layer of their field."""
    ndim, h = len(shape), np.broadcast_to(spacing, len(shape))
    fluid = np.ones(shape, bool) if active is None else active
    shift, unit = np.broadcast_to(shift, shape), viscosity[fluid].min(initial=np.inf)

    def moved(index, axis, step):
        value = index[axis] + step
        value = value % shape[axis] if bc[axis][0] == "periodic" else value
        return (*index[:axis], value, *index[axis + 1 :])

    def is_fluid(cell):
        return all(0 <= i < n for i, n in zip(cell, shape, strict=True)) and fluid[cell]

    def wall_at(axis, index):
        is_on = index[axis] in (0, shape[axis]) and bc[axis][0] != "periodic"
        return bc[axis][index[axis] > 0] if is_on else None

    def given(wall, axis, index, component):
        if isinstance(wall, str):
            return 0.0
        value = wall.value if component is None else wall.components[component]
        return value[without(index, axis)] if np.ndim(value) else value

    def fluid_beside(axis, face):
        return [cell for cell in (moved(face, axis, -1), face) if is_fluid(cell)]

    def is_unknown(axis, face):
        needed = 1 if isinstance(wall_at(axis, face), vm.Pressure) else 2
        return face == moved(face, axis, 0) and len(fluid_beside(axis, face)) == needed

    def known(axis, face):
        wall = wall_at(axis, face)
        return given(wall, axis, face, axis) if wall and fluid_beside(axis, face) else 0.0

    faces = [(a, f) for a in range(ndim) for f in np.ndindex(face_shape(shape, a))]
    faces = [each for each in faces if is_unknown(*each)]
    cells = [cell for cell in np.ndindex(shape) if fluid[cell]]
    number = {key: row for row, key in enumerate([*faces, *cells])}
    entries, b = defaultdict(np.longdouble), np.zeros(len(number), np.longdouble)

    def add(row, factor, strain, constant=0.0):
        b[row] -= factor * constant
        for face, weight in strain:
            if face in number:
                entries[row, number[face]] += np.longdouble(factor) * weight
            else:
                b[row] -= factor * weight * known(*face)

    def stretch(cell, axis):
        return [((axis, moved(cell, axis, 1)), 1 / h[axis]), ((axis, cell), -1 / h[axis])]

    def add_shear_stress(row, factor, edge, pair):
        """Along a wall or a solid, the velocity beside it is only half a cell away."""
        walls = [wall_at(axis, edge) for axis in pair]
        if any(wall == "slip" or isinstance(wall, vm.Pressure) for wall in walls):
            return
        around = [moved(moved(edge, pair[0], i), pair[1], j) for i in (0, -1) for j in (0, -1)]
        mean = 1 / np.mean([1 / viscosity[cell] for cell in around if is_fluid(cell)])
        for (axis, along), wall in zip((pair, pair[::-1]), walls[::-1], strict=True):
            sides = [(edge, 1 / h[along]), (moved(edge, along, -1), -1 / h[along])]
            wet = [(face, weight) for face, weight in sides if fluid_beside(axis, face)]
            strain = [((axis, face), weight * 2 / len(wet)) for face, weight in wet]
            sliding = -strain[0][1] * given(wall, along, edge, axis) if wall else 0.0
            add(row, factor * mean, strain, sliding)

    for row, (axis, face) in enumerate(faces):
        beside = fluid_beside(axis, face)
        b[row] += len(beside) / 2 * np.broadcast_to(force[axis], face_shape(shape, axis))[face]
        entries[row, row] += sum(shift[cell] for cell in beside) / 2
        for cell, sign in ((face, 1), (moved(face, axis, -1), -1)):
            if is_fluid(cell):
                entries[row, number[cell]] += sign / h[axis]
                add(row, -sign * 2 * viscosity[cell] / h[axis], stretch(cell, axis))
            else:
                b[row] -= sign * given(wall_at(axis, face), axis, face, None) / h[axis]
        for along in set(range(ndim)) - {axis}:
            add_shear_stress(row, 1 / h[along], face, (axis, along))
            add_shear_stress(row, -1 / h[along], moved(face, along, 1), (axis, along))
    for cell, axis in itertools.product(cells, range(ndim)):
        add(number[cell], -1.0, stretch(cell, axis))

    x = _refined(
        entries, b, len(faces), unit / h.max() ** 2, viscosity[fluid] + shift[fluid] * h.max() ** 2
    )
    velocities = [np.zeros(face_shape(shape, axis)) for axis in range(ndim)]
    for axis, u in enumerate(velocities):
        for face in np.ndindex(u.shape):
            row = number.get((axis, moved(face, axis, 0)))
            u[face] = known(axis, face) if row is None else x[row]
        if (uniform := [row for row, (a, _) in enumerate(faces) if a == axis]) and _is_free(
            entries, uniform
        ):
            u -= x[uniform].mean()
    pressure = np.zeros(shape)
    pressure[fluid] = _of_mean_zero(entries, x, len(faces))
    return Exact(velocities, pressure)


def _matrix(entries, size):
    return sparse.csr_matrix(
        (np.array(list(entries.values())), tuple(np.transpose(list(entries)))), (size, size)
    )


def _refined(entries, b, faces, stiffness, resistances):
    """A slight diagonal is refined away, by residuals in extended precision."""
    if not entries:
        return np.zeros(len(b))
    matrix, x = _matrix(entries, len(b)), 0 * b
    sizes = np.r_[matrix.diagonal()[:faces].astype(float) + stiffness, 1 / resistances]
    slight = np.r_[
        np.full(faces, 1e-7 * stiffness), np.full(len(resistances), -1e-7 / resistances.max())
    ]
    scales = sparse.diags(sizes**-0.5)
    factors = splu((scales @ (matrix.astype(float) + sparse.diags(slight)) @ scales).tocsc())
    for _ in range(12):
        x += scales @ factors.solve(scales @ (b - matrix @ x).astype(float))
    return x


def _is_free(entries, rows):
    matrix = _matrix(entries, 1 + max(map(max, entries)))[:, rows]
    return abs(matrix.sum(axis=1)).max() <= 1e-15 * abs(matrix).max()


def _of_mean_zero(entries, x, faces):
    pressure = x[faces:].copy()
    if entries:
        gradient = _matrix(entries, len(x))[:faces, faces:].astype(float)
        count, regions = connected_components(gradient.T @ gradient != 0, directed=False)
        for members in (regions == region for region in range(count)):
            if not (gradient @ members).any():
                pressure[members] -= pressure[members].mean()
    return pressure


def viscosities(rng, shape):
    """Layers, a smooth field, stiff or weak inclusions, or two phases mixed cell by cell."""
    contrast, kind = 10.0 ** rng.choice([1, 3, 4, 6, 6]), rng.integers(6)
    points = np.ix_(*map(np.arange, shape))
    smooth = ndimage.gaussian_filter(rng.standard_normal(shape), max(shape) / 8, mode="wrap")
    balls = np.zeros(shape, bool)
    for centre in rng.random((rng.integers(1, 9), len(shape))) * shape:
        radius = rng.uniform(0.05, 0.2) * max(shape)
        balls |= sum((x - c) ** 2 for x, c in zip(points, centre, strict=True)) < radius**2
    height = sum(
        x * slope for x, slope in zip(points, rng.choice([0, 0.3, 1], len(shape)), strict=True)
    )
    layers = np.sin(height * rng.uniform(0.3, 1.5) + rng.random()) > 0
    scattered = rng.random(shape) < rng.uniform(0.2, 0.8)
    graded = (smooth - smooth.min()) / (np.ptp(smooth) or 1.0)
    return contrast ** [layers, graded, balls, balls, ~balls, scattered][kind]


def draw(seed, most=24):
    """A shape, a force, and the arguments of `vm.Stokes`."""
    rng = np.random.default_rng(seed)
    shape = tuple(
        rng.integers(2, most // 2 + 1 if seed % 3 == 0 else most + 1, 2 + (seed % 3 == 0)).tolist()
    )
    force, options = drawn.draw(rng, shape, masked=rng.random() < 0.3, varying=rng.random() < 0.15)
    unit = 1e21 if rng.random() < 0.3 else 1.0
    options["viscosity"] = unit * options["viscosity"] * viscosities(rng, shape)
    options["shift"], force = unit * options["shift"], [unit * each for each in force]
    options["bc"] = [
        [vm.Pressure(unit * each.value) if isinstance(each, vm.Pressure) else each for each in pair]
        for pair in options["bc"]
    ]
    if rng.random() < 0.5 and not any("periodic" in pair for pair in options["bc"]):
        # Only buoyancy drives it, on top of a weight that the pressure bears.
        density = (1e3 * rng.random() + (options["viscosity"] > options["viscosity"].min())) * abs(
            force[0]
        ).max()
        force = [np.zeros(each.shape) for each in force]
        force[-1][..., 1:-1] = (density[..., 1:] + density[..., :-1]) / 2
        options["bc"] = [
            ["noslip" if isinstance(each, vm.Velocity) else each for each in pair]
            for pair in options["bc"]
        ]
    return shape, force, options


def errors_of(flow, shape, force, options):
    """Of the velocity and the pressure, against a direct solve."""
    exact, least = solve_directly(shape, force, **options), options["viscosity"].min()
    speed = max(np.abs(u).max() for u in exact.velocities)
    off = max(np.abs(flow.velocity(a) - u).max() for a, u in enumerate(exact.velocities))
    pressure, step = np.abs(exact.pressure).max(), min(options["spacing"])
    driven = pressure * step / least  # a fluid at rest has no speed to be judged by
    stress = speed * least / (max(shape) * max(options["spacing"]))
    return (
        off / (speed if speed > 1e-13 * driven else 1e-3 * driven or 1.0),
        np.abs(flow.pressure - exact.pressure).max() / (max(pressure, stress) or 1.0),
    )
