"""Flows of every kind that have a solution."""

import numpy as np

import vankamg as vm
from tests.flow.assembly import face_shape, solve_directly, without

KINDS = ("noslip", "slip", "sliding", "open", "inflow")


def draw(rng, shape, masked=False, varying=False):
    """A force, and the arguments of `vm.Stokes`."""
    ndim, length = len(shape), 10.0 ** rng.uniform(-3, 2)
    spacing = length * (rng.uniform(1, 4, ndim) if rng.random() < 0.4 else np.ones(ndim))
    viscosity = 10.0 ** rng.uniform(-3, 3)
    drag = viscosity / length**2
    shift = drag * 10.0 ** rng.uniform(-3, 4) * (rng.random() < 0.4)
    if varying:
        shift = drag * 10.0 ** rng.uniform(-2, 4, shape) * (rng.random(shape) < rng.uniform(0.3, 1))
    active = rng.random(shape) > rng.uniform(0.02, 0.45) if masked else None
    kinds = [
        ("periodic",) * 2 if rng.random() < 0.25 else tuple(rng.choice(KINDS, 2)) for _ in shape
    ]
    has_outlet = not masked and any("open" in pair for pair in kinds)

    def wall(kind, axis):
        if kind == "open":
            return vm.Pressure(drag * length * rng.standard_normal(without(shape, axis)))
        if kind not in ("sliding", "inflow"):
            return str(kind)
        parts = [rng.standard_normal(without(face_shape(shape, k), axis)) for k in range(ndim)]
        if kind == "sliding" or masked:
            parts[axis] = 0.0
        elif not has_outlet:
            parts[axis] -= parts[axis].mean()
        return vm.Velocity(parts)

    bc = [[wall(kind, axis) for kind in pair] for axis, pair in enumerate(kinds)]
    force = [
        drag * (rng.standard_normal(face_shape(shape, axis)) + rng.standard_normal())
        for axis in range(ndim)
    ]
    is_free = not any(kind in ("noslip", "sliding", "inflow") for pair in kinds for kind in pair)
    if is_free and not np.any(shift) and (active is None or active.all()):
        if any("open" in pair for pair in kinds):
            shift = drag * 0.01
        else:
            force = [f - np.delete(f, -1, axis).mean() for axis, f in enumerate(force)]
    return force, {
        "spacing": tuple(spacing),
        "bc": bc,
        "viscosity": viscosity,
        "shift": shift,
        "active": active,
    }


def solved(shape, force, options, **method):
    return vm.Multigrid(vm.Stokes(shape, **options), **method).solve(force)


def assert_agrees(flow, shape, force, options):
    """With a direct solve, and the estimate with the truth."""
    error = max(errors_of(flow, shape, force, options))
    assert error <= 1e-5
    assert error <= max(10 * flow.error, 1e-8)


def errors_of(flow, shape, force, options):
    """Of the velocity and the pressure, against a direct solve."""
    exact = solve_directly(shape, force, **options)
    speed = max(np.abs(u).max() for u in exact.velocities)
    off = max(np.abs(flow.velocity(a) - u).max() for a, u in enumerate(exact.velocities))
    pressure, step = np.abs(exact.pressure).max(), min(options["spacing"])
    # Either field may be zero, as in a single file of cells.
    driven = pressure / (options["viscosity"] / step + np.max(options["shift"]) * step)
    stress = speed * options["viscosity"] / (max(shape) * max(options["spacing"]))
    return (
        off / (speed if speed > 1e-12 * driven else 1e-3 * driven or 1.0),
        np.abs(flow.pressure - exact.pressure).max() / (max(pressure, stress) or 1.0),
    )
