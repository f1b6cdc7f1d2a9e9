"""Small problems that mix every kind of grid, wall, body and coefficient."""

import numpy as np
from hypothesis import strategies as st

import vankamg as vm

GEOMETRIES = {
    1: ["cartesian", "axisymmetric"],
    2: ["cartesian", "axisymmetric", "polar", "latlon"],
    3: ["cartesian", "polar"],
}


@st.composite
def problems(draw, level_sets=True, sides=((2, 7),) * 3):
    """A shape, and the keywords of `Poisson`."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def field(shape):
        return rng.uniform(0.5, 2, pick((), shape, shape, tuple(pick(1, n) for n in shape)))

    ndim = pick(1, 2, 2, 2, 3)
    shape = tuple(int(n) for n in rng.integers(*sides[ndim - 1], ndim))
    centering, geometry = pick("vertex", "cell"), pick(*GEOMETRIES[ndim])

    def wall(axis):
        on_wall = shape[:axis] + shape[axis + 1 :]
        value, alpha = rng.standard_normal(on_wall), rng.uniform(0.5, 3, pick((), on_wall))
        return pick(vm.Dirichlet(value), vm.Neumann(value), vm.Neumann(), vm.Robin(alpha, value))

    bc, spacing = [], []
    for axis, size in enumerate(shape):
        wraps = rng.random() < 0.3 and (axis or geometry == "cartesian")
        bc.append((vm.Periodic(),) * 2 if wraps else (wall(axis), wall(axis)))
        if centering == "vertex" and not wraps:
            size += sum(isinstance(end, vm.Dirichlet) for end in bc[-1]) - 1
        spacing.append(pick(1.2 / size, rng.uniform(0.3, 1.5, size) / size))
    options = {"spacing": spacing, "centering": centering, "bc": bc, "geometry": geometry}
    options["origin"] = -1.0 if geometry == "latlon" else 0.3

    faces = [field(tuple(n + (a == axis) for a, n in enumerate(shape))) for axis in range(ndim)]
    for axis, array in enumerate(faces):
        if array.ndim and isinstance(bc[axis][0], vm.Periodic):
            array.swapaxes(0, axis)[-1] = array.swapaxes(0, axis)[0]
    per_axis = tuple(field(shape) for _ in shape)
    options["coefficient"] = pick(field(shape), field(shape), per_axis, vm.Faces(*faces))
    options["shift"] = pick(0.0, field(shape))
    active, fixed = rng.random(shape) < 0.85, rng.random(shape) < 0.15
    phis = [rng.uniform(-0.3, 1, shape) for _ in range(2 * level_sets)]
    curved = [vm.LevelSet(phi - max(phi.min() + 0.1, 0)) for phi in phis]  # none is empty
    options["active"] = pick(None, active, *curved[:1])
    options["fixed"] = pick(None, fixed & active, *curved[1:])
    if options["fixed"] is not None:
        options["fixed_values"] = rng.standard_normal(pick((), shape))
    return shape, options
