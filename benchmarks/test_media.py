"""Media beside hypre's fastest converging mode: one `vm.solve`, set-up included.

One row runs with, for instance, `-k "hypre and bubbles"`.
"""

import functools

import numpy as np
import pytest

import vankamg as vm
from benchmarks import hypre, media
from benchmarks.measuring import (
    best_of,
    bytes_per_unknown,
    fastest,
    first_use_seconds,
    over_the_default,
    race,
)

OVER_HYPRE = {
    "smooth_cube": (media.smooth, 5),
    "smooth_awkward": (functools.partial(media.smooth, (157, 163, 150)), 5),
    "smooth_square": (functools.partial(media.smooth, (2048, 2048)), 4),
    "bubbles": (media.bubbles, 5),
    "berea": (media.berea, 5),
    "electrode": (media.electrode, 5),
    "spe10": (media.spe10, 3),
    "foam": (media.foam, None),
    "percolating": (media.percolating, None),
}


@pytest.fixture
def system_file(tmp_path):
    yield tmp_path / "system"
    (tmp_path / "system").unlink(missing_ok=True)  # it can take most of a gigabyte


@hypre.required
@pytest.mark.parametrize("name", OVER_HYPRE)
def test_beside_hypre(report, system_file, name):
    build, target = OVER_HYPRE[name]
    case = build()
    rival, trial = hypre.medium_rival(case, system_file)
    # Each runs twice in a row, since a virtual machine is slow to hand back memory that lay idle.
    turns = {"ours": case.solve, "hypre": rival}
    turns = {name: functools.partial(best_of, 2, action) for name, action in turns.items()}
    case.solve()
    ours, theirs = race(2 if trial.seconds < 5 else 1, **turns).values()
    theirs = fastest([trial, theirs])
    case.check(ours.result.u)
    unknowns = np.count_nonzero(case.options.get("active", np.ones(case.f.shape)))
    speed, nanoseconds = theirs.seconds / ours.seconds, 1e9 / unknowns
    row = {
        "Medium": case.name,
        "Unknowns": f"{unknowns:,}",
        "ns per unknown": f"{ours.seconds * nanoseconds:.0f}",
        "hypre": f"{theirs.seconds * nanoseconds:.0f}",
        "Speed over hypre": f"{speed:.2f}",
        "Steps, ours / hypre": f"{ours.result.iterations} / {theirs.result.steps}",
        "hypre's mode": theirs.result.mode,
    }
    report.row("Media beside hypre", row)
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
    cases = small, large = media.smooth((100,) * 3), media.smooth((216,) * 3)
    runs = race(3, small=small.solve, large=large.solve).values()
    for case, run in zip(cases, runs, strict=True):
        case.check(run.result.u)
    before, after = (run.seconds / run.result.u.size for run in runs)
    report.target(f"Time per unknown, {large.name} over {small.name}", after / before, at_most=1.3)


def test_memory(report):
    case = media.smooth((200,) * 3)
    case.check(case.solve().u)  # which also compiles
    weight = bytes_per_unknown(media.smooth, (200,) * 3)
    report.target(f"Peak bytes per unknown, {case.name}", weight, at_most=100)


@pytest.mark.parametrize("build", [media.smooth, media.berea])
def test_compilation(report, monkeypatch, tmp_path, build):
    seconds = first_use_seconds(monkeypatch, tmp_path, build, (100,) * 3)
    report.target(f"First use with compilation, s, {build((100,) * 3).name}", seconds, at_most=20)
