"""The passes of a box's default solve, timed as it runs them, beside the memory's bandwidth."""

import time
from collections import defaultdict

import numpy as np
import pytest

from benchmarks.measuring import best_of, box, random_source, timed, typed
from vankamg.runtime.recording import Recording, is_recording
from vankamg.runtime.vectors import combine
from vankamg.stream.level import StreamedLevel


@pytest.mark.parametrize("shape", [(255,) * 3, (4095,) * 2], ids=typed)
def test_share_of_memory_bandwidth(report, monkeypatch, shape):
    """Report the bytes per second of each pass's fields, over those of `a = b + c`."""
    case, calls, streamed = box(shape), defaultdict(list), StreamedLevel.streamed
    out, left, right = (random_source(case.f.size) for _ in range(3))
    triad = 3 * out.nbytes / best_of(8, lambda: combine(out, 1.0, left, 1.0, right)).seconds

    class Timed:
        def __init__(self, level, recipe, *options):
            self.inner = streamed(level, recipe, *options)
            self.name = recipe.__name__

        def run(self, *adds, **ports):
            start = time.perf_counter()
            sums = self.inner.run(*adds, **ports)
            seconds = time.perf_counter() - start
            moved = sum(port.nbytes for port in ports.values() if isinstance(port, np.ndarray))
            calls[self.name].append((seconds, moved + any(adds) * out.nbytes))
            return sums

    def finest_timed(level, *arguments):
        return (Timed if level.size == case.f.size else streamed)(level, *arguments)

    def replay_timed(recording, replay=Recording.replay):
        seconds, result = timed(lambda: replay(recording))
        calls[None] += [] if is_recording() else [(seconds, 0)]
        return result

    def profiled():
        calls.clear()
        return timed(case.solve).seconds, dict(calls)

    monkeypatch.setattr(StreamedLevel, "streamed", finest_timed)
    monkeypatch.setattr(Recording, "replay", replay_timed)
    whole, passes = min((profiled() for _ in range(5)), key=lambda run: run[0])
    for name, runs in passes.items():
        seconds, moved = np.sum(runs, axis=0)
        row = {
            "Grid": case.name,
            "Pass": name or "all coarser levels",
            "Calls": len(runs),
            "Share of the time": f"{seconds / whole:.0%}",
            "Share of the bandwidth": f"{moved / seconds / triad:.0%}" if name else "",
            "Triad, GB/s": f"{triad / 1e9:.0f}",
        }
        report.row("Passes of the default solve", row)
