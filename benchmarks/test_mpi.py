"""Two ranks of one thread beside one process of two threads, and beside hypre."""

import json

import pytest

from benchmarks import hypre, media
from benchmarks.measuring import Timed, label, race, shrunk
from tests.mpi.test_mpi import run_on_ranks

BOX = shrunk((255,) * 3)


def measure(monkeypatch, kind, ranks):
    monkeypatch.setenv("OMP_NUM_THREADS", "2" if ranks == 1 else "1")
    return json.loads(run_on_ranks(ranks, "-m", "benchmarks.on_ranks", kind))


@pytest.mark.parametrize(("kind", "limit"), [("box", 1.4), ("rock", 1.6)])
def test_ranks_beside_threads(monkeypatch, report, kind, limit):
    name = label(BOX) if kind == "box" else media.berea().name
    runs = [[measure(monkeypatch, kind, ranks) for ranks in (1, 2)] for _ in range(3)]
    one, two = (min(rounds, key=lambda run: run["seconds"]) for rounds in zip(*runs, strict=True))
    four = measure(monkeypatch, kind, 4)
    report.target(
        f"Time of two ranks over two threads, {name}",
        two["seconds"] / one["seconds"],
        at_most=limit,
    )
    report.target(
        f"Memory of one of four ranks over one process, {name}",
        four["bytes"] / one["bytes"],
        at_most=0.4,
    )


@hypre.required
def test_ranks_beside_hypre(monkeypatch, report):
    ours, theirs = race(
        2,
        ours=lambda: Timed(measure(monkeypatch, "box", 2)["seconds"], None),
        hypre=hypre.box_rival(BOX, ranks=2),
    ).values()
    what = f"Speed over hypre on two ranks, {label(BOX)}"
    report.target(what, theirs.seconds / ours.seconds, at_least=5)
