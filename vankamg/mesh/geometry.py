"""Curvilinear coordinates. In each system the scale factor is a radius that varies along axis 0."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class CoordinateSystem(NamedTuple):
    name: str
    axes: str
    dimensions: tuple[int, ...]
    radius: Callable[..., np.ndarray]  # gives its mean over a width about a place on axis 0
    limits: tuple[float, float]  # of axis 0, where the radius vanishes
    angle: int | None  # the axis whose scale factor is the radius; all others have 1


def _cylinder(r: np.ndarray, width: np.ndarray | float = 0.0) -> np.ndarray:
    return r


def _sphere(latitude: np.ndarray, width: np.ndarray | float = 0.0) -> np.ndarray:
    return np.cos(latitude) * np.sinc(width / (2 * math.pi))


_RADII, _LATITUDES = (0.0, math.inf), (-math.pi / 2, math.pi / 2)
_CURVED = (
    CoordinateSystem("axisymmetric", "r, or r and z", (1, 2), _cylinder, _RADII, None),
    CoordinateSystem("polar", "r and angle, or those and z", (2, 3), _cylinder, _RADII, 1),
    CoordinateSystem("latlon", "latitude and longitude", (2,), _sphere, _LATITUDES, 1),
)
GEOMETRIES = {"cartesian": None, **{geometry.name: geometry for geometry in _CURVED}}
