"""hypre's driver checks its answer against a file, so here the file is checked against ours."""

import numpy as np
import pytest

from benchmarks import everyday
from benchmarks.hypre_system import write_systems


@pytest.mark.parametrize(
    "build", [everyday.channel, everyday.ocean, everyday.lens, everyday.micromodel]
)
def test_our_answer_solves_the_system_that_hypre_gets(tmp_path, build):
    case = build((16, 20, 32) if build is everyday.channel else (480, 512))
    u, files = np.atleast_3d(case.solve(rtol=1e-10).u), write_systems(case, tmp_path)
    check(files.as_posed, u)
    if files.transposed:
        check(files.transposed, u.swapaxes(0, 1))


def check(file, u):
    header = np.fromfile(file, np.int64, 6)
    diagonal, *links, rhs = np.fromfile(file)[6:].reshape(5, *header[:3])
    left = rhs - diagonal * u
    for axis, link in enumerate(links):
        left += link * np.roll(u, -1, axis) + np.roll(link * u, 1, axis)
    assert np.linalg.norm(left) < 1e-8 * np.linalg.norm(rhs)
