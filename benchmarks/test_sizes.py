"""The plot of time against size, for every solver of Dirichlet boxes."""

import pytest

from benchmarks import hypre, peers
from benchmarks.measuring import box, race, timed

SIDES = {2: [31, 63, 127, 255, 500, 1023, 2000, 4095], 3: [15, 31, 63, 100, 127, 200, 255]}


def test_time_against_size(report):
    plt = pytest.importorskip("matplotlib.pyplot")
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
    for panel, ndim in zip(panels, SIDES, strict=True):
        curves = {}
        for side in SIDES[ndim]:
            case = box((side,) * ndim)
            for name, run in _all_solvers(case).items():
                curves.setdefault(name, []).append((case.f.size, run.seconds / case.f.size * 1e9))
        for name, points in curves.items():
            style = {"linewidth": 3 if name == "vankamg" else 1, "markersize": 4}
            panel.loglog(*zip(*points, strict=True), "o-", label=name, **style)
        panel.set(title=f"{ndim}D, Dirichlet, set-up and solve", xlabel="unknowns")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("ns per unknown")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    figure.savefig(report.folder / "speed.png", dpi=100)


def _all_solvers(case):
    transforms, b = peers.sine_solvers(case.f), case.f.ravel()
    runs = race(4, vankamg=case.solve, **transforms)
    case.check(runs["vankamg"].result.u, *(runs[name].result for name in transforms))
    if hypre.INSTALLED:
        runs["hypre PFMG"] = hypre.box_rival(case.f.shape)()
    if b.size <= 1.1e6:
        matrix = case.problem().matrix()
        runs["pyamg"] = timed(lambda: peers.ruge_stuben(matrix, b))
        if b.size <= (3e5 if case.f.ndim == 2 else 4e4):
            columns = matrix.tocsc()
            runs["SuperLU"] = timed(lambda: peers.factorised(columns).solve(b))
            case.check(runs["SuperLU"].result)
    return runs
