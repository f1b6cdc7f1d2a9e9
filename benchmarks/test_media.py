"""Media beside hypre's fastest converging mode: one `vm.solve`, set-up included.

One row runs with, for instance, `-k "hypre and bubbles"`.
"""

import functools

import pytest

import vankamg as vm
from benchmarks import hypre, media
from benchmarks.measuring import (
    over_the_default,
    race,
    report_growth,
    report_memory,
)

OVER_HYPRE = {
    "smooth_cube": (media.smooth, 5),
    "smooth_awkward": (functools.partial(media.smooth, (157, 163, 150)), 5),
    "smooth_square": (functools.partial(media.smooth, (2048, 2048)), 4),
    "bubbles": (media.bubbles, 5),
    "berea": (media.berea, 5),
    "electrode": (media.electrode, 5),
    "spe10": (media.spe10, 3.5),
    "foam": (media.foam, None),
    "percolating": (media.percolating, None),
}


@hypre.required
@pytest.mark.parametrize("name", OVER_HYPRE)
def test_beside_hypre(report, name):
    build, target = OVER_HYPRE[name]
    case = build()
    speed = hypre.speed_over(report, "Media beside hypre", case)
    if target:
        report.target(f"Speed over hypre, {case.name}", speed, at_least=target)


@pytest.mark.parametrize("shape", [(160,) * 3, (2048,) * 2], ids=["cube", "square"])
def test_share_of_set_up(report, shape):
    """All that a used solver saves, so that work put off until the first solve counts too."""
    case = media.smooth(shape)
    solver = vm.Multigrid(case.problem())
    new, used = race(3, new=case.solve, used=lambda: solver.solve(case.f)).values()
    case.check(new.result.u, used.result.u)
    share = 100 * (1 - used.seconds / new.seconds)
    report.target(f"Set-up's share of the time, %, {case.name}", share, at_most=25)


def test_vanka_over_the_default(report):
    case, patches = media.smooth(), {patch: vm.Vanka(patch) for patch in ("element", "vertex")}
    ratios = over_the_default(report, "Vanka on a medium", case, patches, rounds=2)
    what = f"The faster Vanka patch over the default, {case.name}"
    report.target(what, min(ratios.values()), at_most=2)


def test_ten_times_the_unknowns(report):
    report_growth(report, media.smooth((100,) * 3), media.smooth((216,) * 3))


def test_memory(report):
    report_memory(report, media.smooth, (200,) * 3, at_most=100)
