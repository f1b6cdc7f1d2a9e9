"""Geometries beside a smooth medium, and open walls beside a convolution by FFT."""

import numpy as np
import pytest
from scipy import fft

import vankamg as vm
from benchmarks import media
from benchmarks.measuring import Case, label, race, random_source, shrunk, timed, typed

SQUARE, CUBE = (1024,) * 2, (128,) * 3
ON_AXIS = ("neumann", "dirichlet")
BALL = vm.LevelSet(lambda *point: np.sqrt(sum((x - 0.48) ** 2 for x in point)) - 0.25)


def stretched(shape):
    return {"spacing": [np.geomspace(1, 1000, side) for side in shape]}


GEOMETRIES = {
    "stretched_square": (SQUARE, stretched),
    "stretched_cube": (CUBE, stretched),
    "axisymmetric": (SQUARE, {"geometry": "axisymmetric", "bc": [ON_AXIS, "dirichlet"]}),
    "polar": (SQUARE, {"geometry": "polar", "extent": (1, 2 * np.pi), "bc": [ON_AXIS, "periodic"]}),
    "globe": (
        SQUARE,
        {
            "geometry": "latlon",
            "origin": (-np.pi / 2, 0),
            "extent": (np.pi, 2 * np.pi),
            "bc": ["neumann", "periodic"],
            "shift": 1.0,
        },
    ),
    "fixed_ball": (CUBE, {"extent": 1, "fixed": BALL}),
    "solid_ball": (CUBE, {"extent": 1, "active": BALL}),
    "varying_alpha": (CUBE, {"extent": 1, "bc": vm.Robin(lambda x, y, z: 1 + 50 * x * y)}),
}


def posed(name, shape):
    options = GEOMETRIES[name][1]
    options = options(shape) if callable(options) else options
    title = f"{name.replace('_', ' ')} {label(shape)}"
    return Case(title, random_source(shape), {"centering": "cell", **options})


@pytest.mark.parametrize("name", GEOMETRIES)
def test_beside_a_smooth_medium(report, name):
    """One `vm.solve` each, set-up included."""
    shape = GEOMETRIES[name][0]
    case, smooth = posed(name, shrunk(shape)), media.smooth(shape)
    ours, plain = race(3, ours=case.solve, plain=smooth.solve).values()
    case.check(ours.result.u)
    steps, ratio = ours.result.iterations, ours.seconds / plain.seconds
    coarse = posed(name, tuple(side // 2 for side in case.f.shape)).solve().iterations
    row = {
        "Problem": case.name,
        "ns per unknown": f"{1e9 * ours.seconds / case.f.size:.0f}",
        "Time over a smooth medium": f"{ratio:.2f}",
        "Steps": steps,
        "Steps at half the side": coarse,
    }
    report.row("Geometries", row)
    report.target(f"Time over a smooth medium, {case.name}", ratio, at_most=2)
    report.target(f"Steps, {case.name}", steps, at_most=25)


@pytest.mark.parametrize("shape", [(128,) * 3, (256,) * 3], ids=typed)
def test_open_walls_beside_a_padded_convolution(report, shape):
    """Hockney's method has its kernel transformed beforehand, and we have our solver set up."""
    shape, workers = shrunk(shape), vm.get_threads()
    padded, inside = [2 * side for side in shape], tuple(map(slice, shape))
    f = np.exp(-sum((6 * x / shape[0] - 2.5) ** 2 for x in np.indices(shape, sparse=True)))
    squares = sum(np.minimum(x, x.size - x) ** 2.0 for x in np.indices(padded, sparse=True))
    squares[0, 0, 0] = (4 * np.pi * 0.252731) ** -2  # the lattice's own value at the source
    kernel = fft.rfftn(squares**-0.5 / (4 * np.pi), workers=workers).real.copy()
    del squares

    def convolve():
        modes = fft.rfftn(f, padded, workers=workers)
        modes *= kernel
        return fft.irfftn(modes, padded, workers=workers, overwrite_x=True)[inside].copy()

    def set_up():
        return vm.Multigrid(vm.Poisson(shape, bc="open"))

    solver = set_up()
    ours, theirs = race(3, ours=lambda: solver.solve(f).u, theirs=convolve).values()
    assert np.abs(ours.result - theirs.result).max() < 10 / shape[0] ** 2 * ours.result.max()
    speed = theirs.seconds / ours.seconds
    row = {
        "Grid": label(shape),
        "Seconds": f"{ours.seconds:.3f}",
        "Set-up": f"{timed(set_up).seconds:.3f}",
        "Padded FFT": f"{theirs.seconds:.3f}",
    }
    report.row("Open walls", row)
    report.target(f"Open walls' speed over a padded FFT, {label(shape)}", speed, at_least=1)
