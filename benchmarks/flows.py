"""The Stokes flows of the benchmarks, such as `cavity((512, 512)).solve()`."""

from typing import Any, NamedTuple

import numpy as np

import vankamg as vm


class Case(NamedTuple):
    """A problem in a box of length one, as the arguments of `vm.Stokes` and of its solve."""

    shape: tuple[int, ...]
    force: Any
    options: dict[str, Any]

    def problem(self):
        return vm.Stokes(self.shape, **{"spacing": 1 / self.shape[0], **self.options})

    def solve(self, **method):
        return vm.Multigrid(self.problem(), **method).solve(self.force)


def stirred(shape, **options):
    rng, axes = np.random.default_rng(0), range(len(shape))
    faces = ([size + (each == axis) for each, size in enumerate(shape)] for axis in axes)
    return Case(shape, list(map(rng.standard_normal, faces)), options)


def cavity(shape, **options):
    lid = vm.Velocity(np.eye(len(shape))[0])
    return Case(shape, 0.0, {"bc": [*["noslip"] * (len(shape) - 1), ("noslip", lid)], **options})


def duct(shape, **options):
    ends = (vm.Velocity(np.eye(len(shape))[0]), vm.Pressure(0.0))
    return Case(shape, 0.0, {"bc": [ends, *["noslip"] * (len(shape) - 1)], **options})


FLOWS = {"random force": stirred, "driven cavity": cavity, "duct": duct}
