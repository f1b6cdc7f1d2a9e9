"""The streamed passes of a box, beside the memory's bandwidth."""

import pytest

import vankamg as vm
from benchmarks.measuring import label, race, random_source, shrunk, typed
from vankamg.runtime.vectors import combine


@pytest.mark.parametrize("shape", [(255,) * 3, (4095,) * 2], ids=typed)
def test_share_of_memory_bandwidth(report, shape):
    """The bytes that a pass must move, per second, over those of a threaded `a = b + c`."""
    shape = shrunk(shape)
    level = vm.Multigrid(vm.Poisson(shape)).levels[0]
    rhs, u, out = (random_source(level.size) for _ in range(3))
    coarse = random_source(level.coarser.size)
    share = coarse.size / rhs.size
    kernels = {  # with the fields that each moves
        "triad": (lambda: combine(out, 1.0, rhs, 1.0, u), 3),
        "operator": (lambda: level.apply(u, out), 2),
        "residual": (lambda: level.residual(rhs, u, out), 3),
        "descend": (lambda: level.descend(rhs, None), 1 + share),
        "ascend": (lambda: level.ascend(rhs, None, coarse), 2 + share),
        "turn": (lambda: level.turn(rhs, u, coarse), 3 + 2 * share),
    }
    runs = race(8, **{name: run for name, (run, _) in kernels.items()})
    rates = {
        name: fields * rhs.nbytes / runs[name].seconds for name, (_, fields) in kernels.items()
    }
    triad = rates.pop("triad")
    shares = {name: f"{rate / triad:.0%}" for name, rate in rates.items()}
    report.row(
        "Share of memory bandwidth",
        {"Grid": label(shape), "Triad, GB/s": f"{triad / 1e9:.0f}", **shares},
    )
