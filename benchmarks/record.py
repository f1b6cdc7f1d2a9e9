"""Record the route, iterations, time and peak memory of each benchmark problem, or compare them.

    python -m benchmarks.record before.json [NAME ...]
    python -m benchmarks.record after.json [NAME ...] --against before.json

It uses only the public API, so with PYTHONPATH it records any other checkout. Each problem runs in
a process of its own. A name picks the problems that contain it.
"""

import argparse
import functools
import gc
import json
from pathlib import Path

import numpy as np

import vankamg as vm
from benchmarks import everyday, flows, media, trades
from benchmarks.measuring import best_of, box, in_new_process, peak_bytes, random_source, shrunk


def _solved(build):
    case = build()
    return lambda: _with_route(case.problem(), case.f)


def _flowing(build, shape):
    case = build(shrunk(shape))
    return lambda: _with_route(case.problem(), case.force)


def _with_route(problem, sources):
    solver = vm.Multigrid(problem)
    return solver.solve(sources), solver.options


def _complex():
    real = media.smooth((128,) * 3)
    return real._replace(options=real.options | {"coefficient": real.options["coefficient"] + 1j})


def _tensor():
    along = np.array([np.cos(0.6), np.sin(0.6)])
    K = vm.FullTensor(np.eye(2) + 9 * np.outer(along, along))
    return box((1000, 1000), centering="cell", coefficient=K)


def _measured(measure, shape):
    pore = media.berea(shape).options["active"]
    return lambda: (measure(pore), {})


def _reused(build):
    case = build()
    solver, f = vm.Multigrid(case.problem()), random_source(case.f.shape)
    return lambda: (solver.solve(f), solver.options)


_BOXES = [(64, 64), (300, 300), (500, 500), (1000, 1000), (4095, 4095), (64,) * 3, (255,) * 3]
_MEDIA = [media.smooth, media.bubbles, media.foam, media.percolating, media.berea, media.spe10]
PROBLEMS = {
    **{f"box {shape}": (_solved, functools.partial(box, shape)) for shape in _BOXES},
    "box reused": (_reused, functools.partial(box, (64, 64))),
    "small medium": (_solved, functools.partial(media.smooth, (70, 70))),
    **{
        build.__name__: (_solved, build)
        for build in (
            *everyday.SEPARABLE,
            *everyday.NOT_SEPARABLE,
            *trades.PROBLEMS,
            *_MEDIA,
            media.electrode,
        )
    },
    "complex": (_solved, _complex),
    "tensor": (_solved, _tensor),
    "effective": (_measured, vm.transport.effective, (200,) * 3),
    "effective tensor": (_measured, vm.transport.tensor, (128,) * 3),
    "permeability": (_measured, vm.transport.permeability, (128,) * 3),
    **{
        f"{name} {shape}": (_flowing, build, shape)
        for name, build in flows.FLOWS.items()
        for shape in [(2000, 2000), (150,) * 3]
    },
}


def record(name, rounds):
    prepare, *arguments = PROBLEMS[name]
    action = prepare(*arguments)
    action()  # which compiles
    gc.collect()  # which frees the spare buffers, so that they count
    peak = peak_bytes(action)
    seconds, (result, options) = best_of(rounds, action)
    if seconds < 0.02:
        seconds = best_of(100 * rounds, action).seconds
    iterations = getattr(getattr(result, "solution", result), "iterations", None)
    return {"route": repr(options), "iterations": iterations, "seconds": seconds, "bytes": peak}


def compared(new, old):
    route = "same" if new["route"] == old["route"] else f"{old['route']} to {new['route']}"
    ratios = [f"{new[key] / old[key]:.2f}" for key in ("seconds", "bytes")]
    return [route, f"{old['iterations']} to {new['iterations']}", *ratios]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--against", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    earlier = json.loads(given.against.read_text()) if given.against else {}
    records = {}
    print("| Problem | Route | Iterations | Time | Peak memory |\n|---|---|---|--:|--:|")
    for name in PROBLEMS:
        if not given.names or any(wanted in name for wanted in given.names):
            new = records[name] = in_new_process(record, name, given.rounds)
            cells = ["", new["iterations"], f"{new['seconds']:.3g} s", f"{new['bytes']:.3g} B"]
            cells = compared(new, earlier[name]) if name in earlier else cells
            print(f"| {name} | {' | '.join(map(str, cells))} |", flush=True)
    given.output.write_text(json.dumps(records, indent=1))


if __name__ == "__main__":
    main()
