"""Dirichlet boxes beside hypre, sine transforms and SuperLU: one `vm.solve`, set-up included."""

import functools

import pytest

import vankamg as vm
from benchmarks import hypre, peers
from benchmarks.measuring import best_of, box, over_the_default, race, typed

OVER_HYPRE = {
    (255,) * 3: 10,
    (250,) * 3: 10,
    (4095,) * 2: 7,
    (4000,) * 2: 7,
    (100,) * 3: 5,
    (1000,) * 2: 5,
    **{(side,) * 3: 1 for side in (20, 31, 45, 64)},
    **{(side,) * 2: 1 for side in (64, 100)},
    **{(side,) * 2: 3 for side in (120, 180, 255, 300, 500)},
}


def repeated(action, case):
    """A small problem runs many times in each round, as it does in hypre's driver."""
    return functools.partial(best_of, min(20, 1 + 2 * 10**6 // case.f.size), action)


@hypre.required
@pytest.mark.parametrize("shape", OVER_HYPRE, ids=typed)
def test_beside_hypre(report, shape):
    case = box(shape)
    rival = hypre.box_rival(case.f.shape)
    case.solve()
    ours, theirs = race(
        2, ours=repeated(lambda: best_of(2, case.solve), case), hypre=rival
    ).values()
    case.check(ours.result.u)
    speed, nanoseconds = theirs.seconds / ours.seconds, 1e9 / case.f.size
    row = {
        "Grid": case.name,
        "ns per unknown": f"{ours.seconds * nanoseconds:.1f}",
        "hypre": f"{theirs.seconds * nanoseconds:.0f}",
        "Speed over hypre": f"{speed:.2f}",
        "Steps, ours / hypre": f"{ours.result.iterations} / {theirs.result.steps}",
        "hypre's relax,pre,post,skip": theirs.result.mode,
        "Ranks": theirs.result.ranks,
    }
    report.row("Boxes beside hypre", row)
    report.target(f"Speed over hypre, {case.name}", speed, at_least=OVER_HYPRE[shape])


@pytest.mark.parametrize("shape", OVER_HYPRE, ids=typed)
def test_beside_sine_transforms(report, shape):
    case = box(shape)
    transforms = peers.sine_solvers(case.f)
    rivals = {"solve": case.solve, "fmg": lambda: vm.Multigrid(case.problem()).fmg(case.f)}
    for action in rivals.values():
        action()
    runs = race(2, **{name: repeated(run, case) for name, run in (rivals | transforms).items()})
    case.check(runs["solve"].result.u, *(runs[name].result for name in transforms))
    speeds = {(a, b): runs[b].seconds / runs[a].seconds for a in rivals for b in transforms}
    cells = {f"`{ours}` over {peer}": f"{speed:.2f}" for (ours, peer), speed in speeds.items()}
    report.row("Speed over sine transforms", {"Grid": case.name, **cells})
    if ours := {(250,) * 3: "solve", (4000,) * 2: "solve", (255,) * 3: "fmg"}.get(shape):
        report.target(
            f"`{ours}` over scipy.fft, {case.name}", speeds[ours, "scipy.fft"], at_least=1
        )


def test_repeated_small_solves_beside_superlu(report):
    case = box((64, 64))
    solver, factors = (
        vm.Multigrid(case.problem()),
        peers.factorised(case.problem().matrix().tocsc()),
    )
    ours, theirs = race(
        40,
        ours=repeated(functools.partial(solver.solve, case.f), case),
        splu=repeated(functools.partial(factors.solve, case.f.ravel()), case),
    ).values()
    case.check(ours.result.u, theirs.result)
    what = f"Repeated {case.name}, speed over `splu` with a symmetric ordering"
    report.target(what, theirs.seconds / ours.seconds, at_least=1)


@pytest.mark.parametrize("shape", [(250,) * 3, (4095,) * 2], ids=typed)
def test_the_papers_smoothers(report, shape):
    case = box(shape)
    smoothers = {"element Vanka": vm.Vanka("element"), "mass": vm.Mass()}
    ratios = over_the_default(report, "Smoothers on boxes", case, smoothers, rounds=3)
    for name, limit in {"element Vanka": 1.6, "mass": 2}.items():
        report.target(f"Time over the default, {name}, {case.name}", ratios[name], at_most=limit)
