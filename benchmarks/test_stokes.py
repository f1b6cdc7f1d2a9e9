"""Stokes flow in boxes: beside hypre's scalar solves, by each method, and its steps and memory."""

import functools
import math

import numpy as np
import pytest

import vankamg as vm
from benchmarks import hypre
from benchmarks.flows import FLOWS, stirred
from benchmarks.measuring import best_of, in_new_process, label, peak_bytes, race, shrunk, typed
from tests.routes import forced

LARGE = [(2000,) * 2, (150,) * 3]
STEADY = [(side,) * 2 for side in (64, 257, 1000, 2048)] + [(side,) * 3 for side in (32, 67, 200)]


def check_stirred(case, flow):
    """The true residual between no-slip walls, by NumPy alone."""
    ndim, step = len(case.shape), 1 / case.shape[0]
    velocities = [flow.velocity(axis) for axis in range(ndim)]
    leak = sum(np.diff(u, axis=axis) for axis, u in enumerate(velocities)) / step**2
    squares, size = np.sum(leak**2), 0.0
    for axis, u in enumerate(velocities):
        inner = (*[slice(None)] * axis, slice(1, -1))
        left = case.force[axis][inner] - np.diff(flow.pressure, axis=axis) / step
        left += np.diff(u, 2, axis) / step**2
        for other in set(range(ndim)) - {axis}:
            low, high = (-u[inner].take([end], other) for end in (0, -1))
            left += np.diff(u[inner], 2, other, low, high) / step**2
        squares, size = squares + np.sum(left**2), size + np.sum(case.force[axis][inner] ** 2)
    assert squares <= 1.001e-16 * size


def by_blocks(case):
    with forced("block preconditioner"):
        return case.solve()


@hypre.required
@pytest.mark.parametrize("shape", LARGE, ids=typed)
def test_beside_hypre(report, shape):
    shape = shrunk(shape)
    cases = {name: build(shape) for name, build in FLOWS.items()}
    ours = {name: functools.partial(best_of, 2, case.solve) for name, case in cases.items()}
    runs = race(2, **ours, hypre=hypre.box_rival(shape))
    check_stirred(cases["random force"], runs["random force"].result)
    theirs, nanoseconds = len(shape) * runs["hypre"].seconds, 1e9 / math.prod(shape)
    for name in cases:
        seconds, flow = runs[name]
        row = {
            "Flow": f"{name}, {label(shape)}",
            "Steps": flow.iterations,
            "ns per cell": f"{seconds * nanoseconds:.0f}",
            "hypre, once per component": f"{theirs * nanoseconds:.0f}",
        }
        report.row("Stokes flow beside hypre", row)
        report.target(f"Stokes flow, time over hypre, {row['Flow']}", seconds / theirs, at_most=1)


@pytest.mark.parametrize("shape", LARGE, ids=typed)
def test_each_method(report, shape):
    case = stirred(shrunk(shape))
    methods = {name: {"smoother": smoother} for name, smoother in vm.rates.COUPLED.items()}
    methods |= {f"{kind} cycles": {"cycle": kind} for kind in "VF"}
    methods |= {"plain cycles": {"accel": None}, "(2, 2) sweeps": {"sweeps": (2, 2)}}
    methods |= {"double precision": {"precision": "double"}}
    rivals = {name: functools.partial(case.solve, **method) for name, method in methods.items()}
    rivals["block preconditioner"] = functools.partial(by_blocks, case)
    default = best_of(3, case.solve)
    for name, rival in rivals.items():
        seconds, flow = best_of(2, rival)
        scale = np.abs(default.result.pressure).max()
        np.testing.assert_allclose(flow.pressure, default.result.pressure, atol=1e-5 * scale)
        ratio = f"{seconds / default.seconds:.2f}"
        row = {"Method": name, "Steps": flow.iterations, "Time over the default": ratio}
        report.row(f"Stokes flow, {label(case.shape)}", row)


@pytest.mark.parametrize("shape", STEADY, ids=typed)
def test_steps(report, shape):
    shape = shrunk(shape)
    most = max(_steps(report, label(shape), shape).values())
    report.target(f"Stokes flow, most steps, {label(shape)}", most, at_most=12)


@pytest.mark.parametrize("shape", [(512,) * 2, (64,) * 3], ids=typed)
def test_steps_with_unequal_spacing_or_a_shift(report, shape):
    shape = shrunk(shape)
    for ratio in (1.4, 4, 16):
        spacing = (*[1.0] * (len(shape) - 1), ratio)
        _steps(report, f"{label(shape)}, cells {ratio} times as tall", shape, spacing=spacing)
    for shift in (1e-2, 1, 1e2, 1e6):
        _steps(report, f"{label(shape)}, shift {shift:g}", shape, spacing=1.0, shift=shift)


def _steps(report, name, shape, **options):
    steps = {flow: build(shape, **options).solve().iterations for flow, build in FLOWS.items()}
    report.row("Stokes flow, steps", {"Grid": name, **steps})
    return steps


def test_memory(report):
    shape = shrunk(LARGE[1])
    weight = in_new_process(_bytes_per_cell, shape)
    report.target(f"Stokes flow, peak bytes per cell, {label(shape)}", weight, at_most=400)


def _bytes_per_cell(shape):
    """With the answer's arrays, and without the force."""
    stirred((24,) * len(shape)).solve()  # loads Numba, which is no part of a solve
    case = stirred(shape)

    def solve():
        flow = case.solve()
        return flow.pressure, *map(flow.velocity, range(len(shape)))

    return peak_bytes(solve) / math.prod(shape)
