"""For each default route, problems just large enough to take it. Solving them compiles it."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import vankamg as vm

from ..stream.passes import compile_all

_SHAPES = ((160, 160), (32, 32, 32))


def large_boxes() -> None:
    _solve((76, 76, 76))


def stages_in_single() -> None:
    compile_all(np.float32)


def stages_in_double() -> None:
    compile_all(np.float64)


def boxes() -> None:
    _solve((330, 330), bc="neumann")


def smooth_media() -> None:
    for shape in _SHAPES:
        k = np.exp(_field(shape, 8))
        _solve(shape, coefficient=k, bc="neumann")
        _solve(shape, coefficient=k, spacing=[np.geomspace(1, 30, size) for size in shape])


def images() -> None:
    for shape in ((60, 60, 60), *_SHAPES):
        for level in (-0.3, 0.7):
            _solve(shape, active=_field(shape, 3) > level, bc="neumann")
        vm.transport.tensor(_field(shape, 3) > -0.3)


def jumps_and_bodies() -> None:
    _solve((600, 600), coefficient=np.where(_field((600, 600), 40) > 0, 10.0, 1.0))
    for shape in _SHAPES:
        for width in (1, 4):
            phi = _field(shape, width)
            for contrast in (1e4, 1e12):
                _solve(shape, coefficient=np.where(phi > 0, contrast, 1.0))
        _solve(shape, active=vm.LevelSet(phi - 1), fixed=vm.LevelSet(phi + 2))
        _solve(shape, coefficient=np.exp(phi), fixed=phi > 1)


def layers() -> None:
    for shape in _SHAPES:
        strata = np.resize([1.0, 1.0, 1e-4], (*[1] * (len(shape) - 1), shape[-1]))
        spacing = (*[50.0] * (len(shape) - 1), 1.0)
        _solve(shape, coefficient=np.exp(_field(shape, 8)) * strata, spacing=spacing)
        _solve(shape, coefficient=strata * np.ones(shape), bc="neumann")
        _solve(shape, coefficient=np.exp(_field(shape, 8)), shift=10.0)


def complex_values_and_tensors() -> None:
    for shape in _SHAPES:
        k, turned = np.exp(_field(shape, 8)), np.eye(len(shape)) + 0.2
        _solve(shape, coefficient=k + 1j, bc="neumann")
        _solve(shape, coefficient=k, shift=1j)
        _solve(shape, coefficient=vm.FullTensor(turned), bc=vm.Dirichlet(1.0))


def matrices() -> None:
    for shape in _SHAPES:
        k, b = np.exp(_field(shape, 8)), np.ones(np.prod(shape))
        for A in (vm.Poisson(shape).matrix(), vm.Poisson(shape, coefficient=k).matrix()):
            vm.spsolve(A, b)
        vm.spsolve(A.multiply(k.reshape(-1, 1)), b)
        vm.spsolve(A * (1 + 1j), b)


def flow() -> None:
    for shape in ((60, 60, 60), *_SHAPES):
        for level in (-2.0, -0.3):
            with _quietly():
                vm.transport.permeability(_field(shape, 3) > level).velocity(0)


def viscous_flow() -> None:
    for shape in _SHAPES:
        stiff = _field(shape, 4) > 1
        solver = vm.Multigrid(vm.Stokes(shape, viscosity=np.where(stiff, 1e4, 1.0)))
        solver.solve([1.0 * stiff] * len(shape), rtol=1e-3, check=False)


def coupled_flow() -> None:
    force: Any = [_field((21, 20), 1), 0.0]
    for bc, shift in (("noslip", 0.0), ("periodic", 1e-12)):  # which takes double precision
        vm.Multigrid(vm.Stokes((20, 20), bc=bc, shift=shift)).solve(force)


ROUTES: tuple[Callable[[], None], ...] = (
    stages_in_single,
    images,
    stages_in_double,
    smooth_media,
    jumps_and_bodies,
    large_boxes,
    boxes,
    layers,
    complex_values_and_tensors,
    matrices,
    flow,
    viscous_flow,
    coupled_flow,
)


def _solve(shape: tuple[int, ...], **options: Any) -> None:
    solver = vm.Multigrid(vm.Poisson(shape, centering="cell", **options))
    f = np.random.default_rng(0).standard_normal(shape)
    with _quietly():
        solution = solver.solve(f, balance=True, check=False)
        solver.solve(2 * f, solution.u, balance=True, check=False).flux(0)
        solver.solve(f, rtol=0.0, balance=True, check=False)  # which meets the rounding floor
        solver.problem.apply(solution.u)


def _field(shape: tuple[int, ...], width: float) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    field = gaussian_filter(np.random.default_rng(0).standard_normal(shape), width)
    return (field - field.mean()) / field.std()


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Hide warnings, since advice on these problems is of no use to anyone."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield
