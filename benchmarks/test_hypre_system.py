"""hypre's driver checks its answer against a file, so here the file is checked against ours."""

import numpy as np
import pytest

import vankamg as vm
from benchmarks import everyday
from benchmarks.hypre_system import WAYS, write_systems
from benchmarks.measuring import box


def tensor(shape):
    return box(shape, centering="cell", coefficient=vm.FullTensor(np.eye(len(shape)) + 0.3))


@pytest.mark.parametrize(
    "build", [everyday.channel, everyday.ocean, everyday.lens, everyday.micromodel, tensor]
)
def test_our_answer_solves_the_system_that_hypre_gets(tmp_path, build):
    case = build((16, 20, 32) if build is everyday.channel else (480, 512))
    u, files = np.atleast_3d(case.solve(rtol=1e-10).u), write_systems(case, tmp_path)
    check(files.as_posed, u)
    if files.transposed:
        check(files.transposed, u.swapaxes(0, 1))


def check(file, u):
    header = np.fromfile(file, np.int64, 6)
    diagonal, *links, rhs = np.fromfile(file)[6:].reshape(-1, *header[:3])
    left = rhs - diagonal * u
    for way, link in zip(WAYS[2 + (header[2] > 1)], links, strict=False):
        left += link * np.roll(u, np.negative(way), (0, 1, 2)) + np.roll(link * u, way, (0, 1, 2))
    assert np.linalg.norm(left) < 1e-8 * np.linalg.norm(rhs)
