"""Flows that buoyancy drives between free-slip walls, through viscosities of four kinds."""

import numpy as np
from scipy import ndimage

import vankamg as vm


def _points(shape):
    return np.ix_(*[(np.arange(size) + 0.5) / size for size in shape])


def _wave(shape):
    x, *_, z = _points(shape)
    return np.cos(np.pi * x) * np.sin(np.pi * z) * np.ones(shape)


def jump(shape):
    return np.where(_points(shape)[0] < 0.5, 1, 1e6) * np.ones(shape), _wave(shape)


def smooth(shape):
    return 1e6 ** _points(shape)[-1] * np.ones(shape), _wave(shape)


def random_field(shape):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), shape[0] / 16)
    density = (noise - noise.min()) / np.ptp(noise)
    return 1e4**density, density


def balls(count, contrast):
    def build(shape):
        inside = np.zeros(shape, bool)
        for centre in np.random.default_rng(0).uniform(0.12, 0.88, (count, len(shape))):
            inside |= (
                sum((x - c) ** 2 for x, c in zip(_points(shape), centre, strict=True)) < 0.08**2
            )
        return np.where(inside, contrast, 1.0), 1.0 * inside

    return build


# Each gives the viscosity and the density. The number is the iterations that MINRES takes at 96²,
# round the same scalar cycles in a block-diagonal preconditioner, to an error of 1e-6.
PROBLEMS = {
    "a jump of 1e6": (jump, 41),
    "smooth, 1e6": (smooth, 45),
    "random, 1e4": (random_field, 86),
    "a ball, 1e6": (balls(1, 1e6), 106),
    "eight balls, 1e2": (balls(8, 1e2), 186),
    "eight balls, 1e4": (balls(8, 1e4), 323),
    "eight balls, 1e6": (balls(8, 1e6), 487),
    "eight balls, 1e-3": (balls(8, 1e-3), 197),
}


def sink(viscosity, density):
    solver = vm.Multigrid(vm.Stokes(density.shape, bc="slip", viscosity=viscosity))
    return solver.solve([*[0.0] * (density.ndim - 1), -density])
