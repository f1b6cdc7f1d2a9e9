"""Fit the constants of the solver that have no derivation, and show those in use.

    python scripts/fit_constants.py

Each is scanned in turn, with the others as they are. A loss comes from measured convergence
factors, not from timings, so every machine gives the same table.
"""

import functools
import itertools
from unittest import mock

import numpy as np
from scipy import ndimage

import vankamg as vm
from vankamg.levels import thresholds
from vankamg.levels.box import prediction, relaxation, transfers
from vankamg.levels.grid import pairing, pipeline
from vankamg.stream.level import recently_built

CELLS = {"centering": "cell", "bc": "neumann"}
# Grids that halve exactly about points and about cells, and then some that do not.
SHEETS = [vm.Poisson((127, 127)), vm.Poisson((128, 128), **CELLS)]
CUBES = [vm.Poisson((31,) * 3), vm.Poisson((32,) * 3, **CELLS)]
RAGGED = [vm.Poisson((110, 122)), vm.Poisson((113, 101), **CELLS), vm.Poisson((30, 28, 26))]
SMALL = [vm.Poisson((63, 63)), vm.Poisson((64, 64), **CELLS), vm.Poisson((50, 70))]
TUNED = [{}, {"smoother": vm.Vanka("element")}]


def mean_factor(problems, methods=TUNED):
    """Return the geometric mean, since the number of cycles goes with the logarithm."""
    solvers = [vm.Multigrid(problem, **method) for problem in problems for method in methods]
    return np.exp(np.mean([np.log(solver.measured_factor()) for solver in solvers]))


@functools.cache
def drifting_cycles():
    """Return textbook cycles on axes that do not nest, with their measured factors."""
    shapes = [(20,), (44,), (90,), (300,), (14, 14), (22, 22), (42, 42), (74, 74), (18,) * 3]
    solvers = [
        vm.Multigrid(vm.Poisson(shape), smoother, sweeps=sweeps, accel=None)
        for shape, smoother, sweeps in itertools.product(
            shapes, [vm.Vanka("element"), vm.Optimal()], [(1, 1), (2, 2)]
        )
    ]
    return [(solver, solver.measured_factor()) for solver in solvers]


def prediction_error():
    errors = [solver.predicted_factor() - measured for solver, measured in drifting_cycles()]
    return np.sqrt(np.mean(np.square(errors)))


def noise(shape, width):
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), width)
    return field / field.std()


def iteration_factor(media, **method):
    """Return what an iteration of CG leaves of the residual, in the geometric mean."""
    logs = []
    for shape, medium in media:
        f = np.random.default_rng(1).standard_normal(shape)
        norms = vm.solve(f, balance=True, **medium, **method).residuals
        logs.append(np.log(norms[-1] / norms[0]) / (len(norms) - 1))
    return np.exp(np.mean(logs))


def fit(module, name, candidates, loss, index=None):
    """Print the row of a constant, or of one entry of a tuple."""
    whole = getattr(module, name)

    def loss_at(value):
        setting = value if index is None else (*whole[:index], value, *whole[index + 1 :])
        with mock.patch.object(module, name, setting):
            recently_built.clear()  # these hold the last value's weights
            pairing.Pairing.band_up.cache_clear()
            return loss()

    label, in_use = (name, whole) if index is None else (f"{name}[{index}]", whole[index])
    losses = {value: loss_at(value) for value in {in_use, *candidates}}
    best = min(losses, key=losses.get)
    cells = f"{in_use:.3g} | {best:.3g} | {losses[in_use]:.4f} | {losses[best]:.4f}"
    print(f"| {label} | {cells} |", flush=True)


def main():
    print("| Constant | In use | Fit | Loss in use | Loss at the fit |\n|---|--:|--:|--:|--:|")
    for ndim, problems in ((2, SHEETS + RAGGED[:1]), (3, CUBES + RAGGED[2:])):
        loss = functools.partial(mean_factor, problems)
        fit(transfers, "OBLIQUE_SHARPENING", np.linspace(0.01, 0.05, 9), loss, index=ndim)
    fit(transfers, "MEAN_BLUR", np.linspace(0.125, 0.185, 7), lambda: mean_factor(RAGGED))
    more_sweeps = [{"sweeps": (0, count)} for count in (3, 4, 8)]
    fit(relaxation, "WIDENING", np.linspace(0, 0.28, 8), lambda: mean_factor(SMALL, more_sweeps))
    fit(prediction, "DRIFT_LENGTH", range(1, 16, 2), prediction_error)

    shapes = [(64, 64, 64), (57, 61, 50), (400, 400), (333, 290)]
    smooth = [(shape, {"coefficient": np.exp(noise(shape, 8))}) for shape in shapes]
    loss = functools.partial(iteration_factor, smooth)
    fit(pairing, "NEARER", np.linspace(0.5, 1, 11), loss)
    fit(pipeline.JacobiPipeline, "spectrum", np.linspace(0.25, 0.55, 7), loss, 0)
    porous = [(shape, {"active": noise(shape, 3) > 0.5}) for shape in shapes]
    for name, sweeps in (("GAIN", (1, 1)), ("GAIN_WITH_TWO_SWEEPS", (2, 2))):
        loss = functools.partial(iteration_factor, porous, sweeps=sweeps)
        fit(thresholds, name, np.linspace(1.2, 1.9, 8), loss)


if __name__ == "__main__":
    main()
