"""Twelve problems of the kinds that people bring, such as `aquifer().solve()`.

Two are cut from the real images that VANKAMG_DATA names; without it, generated ones stand in.
"""

import numpy as np
from scipy import ndimage

import vankamg as vm
from benchmarks import media
from benchmarks.measuring import shrunk
from benchmarks.posing import (
    ALONG_AXIS_0,
    DROP,
    OUTLET,
    cell_case,
    centres,
    crowded,
    distance_to_balls,
    even,
    padded,
    smooth_noise,
    some_cells,
    start,
)


def channel(shape=(128, 160, 128)):
    """The pressure of a turbulent channel: cells crowd to two walls, and other axes wrap round."""
    shape, random = start(shape)
    spacing = (3 / shape[0], crowded(shape[1]), 1.5 / shape[2])
    f = random.standard_normal(shape)
    return cell_case("channel", f, spacing=spacing, bc=["periodic", OUTLET, "periodic"])


def cavity(shape=(1200, 1200)):
    """Cells crowd to all four walls."""
    shape, random = start(shape)
    spacing = [crowded(side) for side in shape]
    return cell_case(
        "cavity", random.standard_normal(shape), spacing=spacing, bc=["neumann", OUTLET]
    )


def bubbly_duct(shape=(128,) * 3):
    """Air in water, on a grid that crowds to four walls."""
    shape, random = start(shape)
    widths = [even(shape[0]), *(crowded(side, 2.0) for side in shape[1:])]
    k = np.where(distance_to_balls(random, widths, 20) < 0, 1000.0, 1.0)
    f, bc = random.standard_normal(shape), [OUTLET, "neumann", "neumann"]
    return cell_case("bubbly duct", f, spacing=widths, coefficient=k, bc=bc)


def resistivity(shape=(140, 140, 90)):
    """A DC survey: an even core, padded by cells that grow by 1.3, with a dipole at the surface."""
    shape, random = start(shape)
    f = np.zeros(shape)
    f[[shape[0] // 3, -shape[0] // 3], shape[1] // 2, 0] = 1, -1
    across = [padded(side, before=side * 4 // 35, after=side * 4 // 35) for side in shape[:2]]
    spacing = [*across, 0.5 * padded(shape[2], before=0, after=shape[2] // 5)]
    k, bc = np.exp(1.5 * smooth_noise(random, shape, 5)), ["dirichlet", "dirichlet", OUTLET]
    return cell_case("resistivity", f, spacing=spacing, coefficient=k, bc=bc)


def aquifer(shape=(24, 300, 300)):
    """Groundwater: cells 50 m wide and 1 to 30 m thick, with every fourth layer of clay."""
    shape, random = start(shape)
    k = np.exp(smooth_noise(random, shape, (0.5, 8, 8)))
    k[3::4] *= 1e-4
    f = np.zeros(shape)
    f[0] = 1e-4  # rain
    f[some_cells(random, shape, 30)] = -0.05  # wells
    spacing, bc = (np.geomspace(1, 30, shape[0]), 50.0, 50.0), ["neumann", DROP, "neumann"]
    return cell_case("aquifer", f, spacing=spacing, coefficient=(k / 10, k, k), bc=bc)


def ocean(shape=(900, 2048)):
    """A free surface on the globe, with land and a varying depth."""
    shape, random = start(shape)
    depth = 0.55 - (smooth_noise(random, shape, 30) + 0.2 * smooth_noise(random, shape, 5))
    return cell_case(
        "ocean",
        random.standard_normal(shape),
        geometry="latlon",
        origin=(-np.pi / 2, 0),
        extent=(np.pi, 2 * np.pi),
        bc=["neumann", "periodic"],
        coefficient=np.maximum(depth, 0.01),
        active=depth > 0,
        shift=30.0,
    )


def lens(shape=(900, 1500)):
    """Electrodes and a ceramic in r-z, on a grid that crowds to the axis."""
    shape = shrunk(shape)
    growing = np.geomspace(1, 20, shape[0])
    widths = [growing / growing.sum(), even(shape[1], 3)]
    r, z = centres(widths)
    ceramic = (r > 0.35) & (r < 0.5) & (abs(z - 1.5) < 1.3)
    return cell_case(
        "lens",
        np.zeros(shape),
        geometry="axisymmetric",
        spacing=widths,
        bc=[OUTLET, "dirichlet"],
        coefficient=np.where(ceramic, 9.0, 1.0),
        fixed=(abs(r - 0.3) < 0.05) & (abs(z % 1 - 0.5) < 0.3),
        fixed_values=np.tile(np.floor(z) % 2, (shape[0], 1)),
    )


def particles(shape=(128,) * 3):
    """Potential flow round curved bodies."""
    shape, random = start(shape)
    balls = vm.LevelSet(distance_to_balls(random, [even(side) for side in shape], 40))
    return cell_case("particles", np.zeros(shape), extent=1.0, active=balls, bc=ALONG_AXIS_0)


def hot_electrode(shape=(128,) * 3):
    """Heat through the three phases of a battery electrode."""
    shape, random = start(shape)
    if media.FOLDER:
        labels = media.load("electrode_256", "labels", shape, random.integers(0, 60, 3))
        name, phase = "hot electrode", np.searchsorted(np.unique(labels), labels)
    else:
        name, phase = (
            "generated hot electrode",
            np.digitize(smooth_noise(random, shape, 3), [-0.1, 0.3]),
        )
        phase = np.array([0, 2, 1])[phase]  # the binder, which conducts best, coats the particles
    k = np.array([0.2, 4.0, 40.0])[phase]
    return cell_case(name, np.zeros(shape), coefficient=k, bc=ALONG_AXIS_0)


def wet_rock(shape=(128,) * 3):
    """Current through brine, and through grains that conduct a little."""
    shape, random = start(shape)
    if media.FOLDER:
        name, pore = "wet rock", media.load("berea_400", "pore", shape, random.integers(0, 200, 3))
    else:
        name, pore = "generated wet rock", smooth_noise(random, shape, 4) > 0.8
    return cell_case(name, np.zeros(shape), coefficient=np.where(pore, 5.0, 1e-3), bc=ALONG_AXIS_0)


def micromodel(shape=(1500, 1500)):
    """A 2D pore space."""
    shape, random = start(shape)
    pore = smooth_noise(random, shape, 6) > -0.35
    return cell_case("micromodel", np.zeros(shape), active=pore, bc=[DROP, "neumann"])


def crystals(shape=(128,) * 3):
    """Grains whose conductivities differ along each axis, by up to a factor 100."""
    shape, random = start(shape)
    is_no_seed = np.ones(shape, bool)
    is_no_seed[some_cells(random, shape, 300)] = False
    seed = ndimage.distance_transform_edt(is_no_seed, return_distances=False, return_indices=True)
    k = tuple((10 ** random.uniform(0, 2, shape))[tuple(seed)] for _ in shape)
    return cell_case("crystals", np.zeros(shape), coefficient=k, bc=ALONG_AXIS_0)


SEPARABLE = (channel, cavity)
NOT_SEPARABLE = (
    bubbly_duct,
    resistivity,
    aquifer,
    ocean,
    lens,
    particles,
    hot_electrode,
    wet_rock,
    micromodel,
    crystals,
)


def stretched(shape):
    """For memory and growth, beside the twelve: a smooth k, and cells that crowd to all walls."""
    smooth = media.smooth(shape)
    spacing = [crowded(side) for side in smooth.f.shape]
    return cell_case("stretched smooth", smooth.f, **smooth.options, spacing=spacing)
