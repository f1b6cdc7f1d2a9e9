"""Ten problems from other trades than those in `everyday`, such as `chip().solve()`."""

import numpy as np
from scipy import ndimage

import vankamg as vm
from benchmarks.posing import (
    ALONG_AXIS_0,
    cell_case,
    centres,
    distance_to_balls,
    even,
    smooth_noise,
    start,
)


def protein(shape=(129,) * 3):
    """Linear Poisson-Boltzmann: a permittivity of 2 in a molecule, and 80 in salt water."""
    shape, random = start(shape)
    chain = np.cumsum(random.standard_normal((1500, 3)), 0)
    chain -= chain.mean(0)
    atoms = tuple((np.array(shape) * (0.5 + 0.3 * chain / abs(chain).max(0))).astype(int).T)
    is_empty, f = np.ones(shape, bool), np.zeros(shape)
    is_empty[atoms], f[atoms] = False, random.standard_normal(1500)
    distance = ndimage.distance_transform_edt(is_empty)
    k, shift = np.where(distance < 3.5, 2.0, 80.0), np.where(distance > 6, 0.3, 0.0)
    return cell_case("protein", f, coefficient=k, shift=shift, bc="dirichlet")


def chip(shape=(320, 320)):
    """A die under grease and a copper lid, on a board with vias. It is cooled from above."""
    sheet, random = start(shape)
    x, y = np.ix_(*(np.linspace(-1, 1, side) for side in sheet))
    die = (abs(x) < 0.5) & (abs(y) < 0.4)
    k, f = np.full((*sheet, 20), 0.3), np.zeros((*sheet, 20))
    k[random.random(sheet) < 0.02, :6] = k[..., 2] = k[..., 13:] = 390
    k[die, 6:11], k[die, 11:13] = 140, 4
    f[..., 6] = die * np.exp(smooth_noise(random, sheet, 8)) * 1e9
    microns = [200, 200, 35, 200, 200, 100, 10, 30, 90, 150, 200, 25, 25]
    spacing = (1e-4, 1e-4, 1e-6 * np.r_[microns, np.geomspace(100, 600, 7)])
    bc = ["neumann", "neumann", ("neumann", vm.Robin(5000.0, 0.0))]
    return cell_case("chip", f, spacing=spacing, coefficient=k, bc=bc)


def edge_filter(shape=(1400, 1400)):
    """Edge-preserving smoothing of a photograph, by weighted least squares."""
    image = _photograph(*start(shape))
    weights = [1 / (abs(np.diff(np.log(image), axis=axis)) ** 1.2 + 1e-4) for axis in (0, 1)]
    across, along = (
        np.pad(each, [(int(other == axis),) * 2 for other in (0, 1)], "edge")
        for axis, each in enumerate(weights)
    )
    k = vm.Faces(across, along)
    return cell_case("edge filter", image, coefficient=k, shift=1.0, bc="neumann")


def inpainting(shape=(1500, 1500)):
    """A picture from one pixel in fifty."""
    shape, random = start(shape)
    image, known = _photograph(shape, random), random.random(shape) < 0.02
    return cell_case("inpainting", np.zeros(shape), fixed=known, fixed_values=image, bc="neumann")


def splash(shape=(192, 96, 128)):
    """A liquid's pressure, which is zero in the air, with rocks in the tank."""
    shape, random = start(shape)
    widths = [np.full(side, 1 / shape[0]) for side in shape]
    x, _, z = centres(widths)
    water = z + 0.05 * smooth_noise(random, shape, 5) < 0.3 + 0.1 * np.cos(5 * x)
    rock = distance_to_balls(random, widths, 25) < 0
    masks = {"fixed": ~water & ~rock, "fixed_values": 0.0, "active": ~rock}
    return cell_case("splash", random.standard_normal(shape), **masks, bc="neumann")


def fractures(shape=(128,) * 3):
    """Tight rock, cut by sixty discs that are one cell thick."""
    shape, random = start(shape)
    points, k = centres(list(map(even, shape))), np.exp(0.5 * smooth_noise(random, shape, 4))
    discs = random.random((60, 3)), random.standard_normal((60, 3)), random.uniform(0.1, 0.3, 60)
    for centre, normal, radius in zip(*discs, strict=True):
        offsets = [x - c for x, c in zip(points, centre, strict=True)]
        height = sum(offset * part for offset, part in zip(offsets, normal, strict=True))
        is_cut = abs(height) < 0.5 * abs(normal).sum() / shape[0]
        k[is_cut & (sum(offset**2 for offset in offsets) < radius**2)] = 1e5
    return cell_case("fractures", np.zeros(shape), coefficient=k, bc=ALONG_AXIS_0)


def heat_step(shape=(144, 144, 112)):
    """One implicit step of a casting in its mould, at thirty times the explicit limit."""
    shape, random = start(shape)
    metal = smooth_noise(random, shape, 7) > 0.4
    capacity, k = np.where(metal, 1.0, 0.6) / 5, np.where(metal, 1.0, 0.02)
    f = capacity * np.where(metal, 1500.0, 300.0)
    return cell_case("heat step", f, coefficient=k, shift=capacity, bc=vm.Robin(0.01, 3.0))


def atmosphere(shape=(192, 192)):
    """A semi-implicit step, in cells 20 to 200 times as wide as tall. Density falls with height."""
    sheet, random = start(shape)
    shape, heights = (*sheet, 64), np.geomspace(50, 500, 64)
    k = np.exp(-np.cumsum(heights) / 8000) * (1 + 0.05 * smooth_noise(random, shape, 6))
    grid = {"spacing": (1e4, 1e4, heights), "bc": ["periodic", "periodic", "neumann"]}
    f = random.standard_normal(shape)
    return cell_case("atmosphere", f, coefficient=k, shift=1e-10 * k, **grid)


def motor(shape=(1400, 1400)):
    """A magnetic vector potential in slotted iron, with an air gap three cells wide."""
    shape, random = start(shape)
    x, y = np.ix_(*(np.linspace(-1, 1, side) for side in shape))
    r, angle = np.hypot(x, y), np.arctan2(y, x) + random.random()
    slots = (r > 0.52) & (r < 0.75) & (np.cos(36 * angle) > 0.1)
    iron = (r < 0.9) & (abs(r - 0.5) > 3 / shape[0]) & ~slots
    k = np.where(iron, 1 / 4000, 1.0)
    return cell_case("motor", slots * np.cos(2 * angle), coefficient=k, bc="dirichlet")


def heat_tree(shape=(1400, 1400)):
    """A design midway through topology optimisation: grey at its edges, and 1e-6 in the void."""
    shape, random = start(shape)
    ridges = (np.exp(-((smooth_noise(random, shape, width) / 0.12) ** 2)) for width in (80, 30))
    k, sink = 1e-6 + sum(ridges).clip(0, 1) ** 3, np.zeros(shape, bool)
    sink[0, 2 * shape[1] // 5 : 3 * shape[1] // 5] = True
    masks = {"fixed": sink, "fixed_values": 0.0}
    return cell_case("heat tree", np.ones(shape), coefficient=k, **masks, bc="neumann")


PROBLEMS = (
    protein,
    chip,
    edge_filter,
    inpainting,
    splash,
    fractures,
    heat_step,
    atmosphere,
    motor,
    heat_tree,
)


def _photograph(shape, random):
    """NASA's portrait of Eileen Collins, which comes with scikit-image, with a camera's noise."""
    from skimage import color, data, transform

    grey = transform.resize(color.rgb2gray(data.astronaut()), shape, order=3)
    return np.clip(grey + 0.01 * random.standard_normal(shape), 0.01, 1)
