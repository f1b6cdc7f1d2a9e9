"""The constant stencils on which multigrid is usually studied, beside the Laplacian."""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from ..stencil import ConstantStencil

_SECOND, _FIRST, _SAME = np.array([-1.0, 2, -1]), np.array([-0.5, 0, 0.5]), np.array([0.0, 1, 0])
_ANISOTROPY, _ANGLE = 10, math.pi / 6


def _product(ndim: int, otherwise: np.ndarray, factors: dict[int, np.ndarray]) -> np.ndarray:
    return functools.reduce(np.multiply.outer, [factors.get(a, otherwise) for a in range(ndim)])


def bilinear(ndim: int) -> ConstantStencil:
    """Return the Laplacian of bilinear elements, or in 3D of trilinear ones."""
    mass = np.array([1, 4, 1]) / 6
    return ConstantStencil(np.sum([_product(ndim, mass, {a: _SECOND}) for a in range(ndim)], 0))


def mehrstellen(ndim: int) -> ConstantStencil:
    """Return Collatz's compact Laplacian of fourth order, with 9 or 19 points."""
    pairs = itertools.combinations(range(ndim), 2)
    mixed = np.sum([_product(ndim, _SAME, dict.fromkeys(pair, _SECOND)) for pair in pairs], 0)
    return ConstantStencil(_diffusion(np.eye(ndim)).weights - mixed / 6)


def anisotropic(ndim: int, angle: float = 0.0) -> ConstantStencil:
    """Return diffusion that is ten times as strong at an angle to axis 0, towards axis 1."""
    direction = np.array([math.cos(angle), math.sin(angle), 0])[:ndim]
    return _diffusion(np.eye(ndim) + (_ANISOTROPY - 1) * np.outer(direction, direction))


def _diffusion(K: np.ndarray) -> ConstantStencil:
    """Return central differences for `-div(K grad u)`."""
    terms = [
        K[a, b] * (_product(len(K), _SAME, {a: _SECOND} if a == b else {a: _FIRST, b: -_FIRST}))
        for a, b in np.ndindex(K.shape)
    ]
    return ConstantStencil(np.sum(terms, 0))


MODEL_PROBLEMS: dict[str, Callable[[int], ConstantStencil]] = {
    "bilinear": bilinear,
    "mehrstellen": mehrstellen,
    "anisotropic": anisotropic,
    "rotated": lambda ndim: anisotropic(ndim, _ANGLE),
}
