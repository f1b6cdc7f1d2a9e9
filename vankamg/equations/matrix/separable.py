"""Recognising a box or a separable problem in a network, since those have the fastest routes.

The lines through the middle of the grid suggest the cells' widths, the coefficient, the boundaries
and the shift. The guess counts only if every row of the matrix bears it out, to rounding.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ...mesh.boundaries import Robin
from ...mesh.grid import ABOVE, HIGH, LOW, Axis, layer, quotient
from ..poisson.discretisation import Discretisation
from ..poisson.medium import Faces
from ..poisson.problem import Poisson, discretisation_of
from .network import Network
from .reading import ROUNDING

Array = np.ndarray

_SAME = 1e-13  # two conductances differ by less only through rounding
_NOISE = 2 * ROUNDING * np.finfo(float).eps  # of a diagonal, in its row's sum


class _Guess(NamedTuple):
    arguments: dict[str, Any]  # of `Poisson`
    varying: set[int]  # the axes along which the coefficient or the shift varies


def as_separable(network: Network) -> Discretisation | None:
    """Return the equations of the box or the separable problem that has this matrix, if any."""
    if min(network.shape) < 3:
        return None
    guesses = filter(None, (_guess(network, centering) for centering in ("vertex", "cell")))
    for guess in sorted(guesses, key=lambda guess: len(guess.varying)):
        equations = discretisation_of(Poisson(network.shape, **guess.arguments)).preconditioning
        middle = network.shape[0] // 2
        if _agrees(equations, network, slice(middle, middle + 1)) and all(
            equations.each_block(lambda planes: _agrees(equations, network, planes))  # noqa: B023
        ):
            return equations
    return None


def _guess(network: Network, centering: str) -> _Guess | None:
    axes = range(len(network.shape))
    inner = [slice(None if periodic else -1) for periodic in network.periodic]
    for axis, along in itertools.product(axes, axes):
        if not network.line(network.faces[axis], along)[
            inner[axis] if along == axis else ...
        ].all():
            return None
    fitted = [_fitted_axis(network, axis, centering) for axis in axes]
    if fitted.count(None) > 1:
        return None
    spacing, bc = zip(
        *(each or _layered_axis(network, a, centering) for a, each in enumerate(fitted)),
        strict=True,
    )
    arguments: dict[str, Any] = {"spacing": spacing, "centering": centering, "bc": bc}
    layout = discretisation_of(Poisson(network.shape, **arguments)).preconditioning
    k = [_coefficient(network, layout, axis) for axis in axes]
    varying = {along for each in k for along, size in enumerate(np.shape(each)) if size > 1}
    arguments["coefficient"] = Faces(*k) if varying else tuple(k)
    shifts = network.line(network.diagonal_term, 0) / network.line(layout.volumes, 0)
    arguments |= {"bc": list(bc), "shift": float(shifts[len(shifts) // 2])}
    for axis in axes:
        conditions, shift = _ends_and_shift(network, layout, axis, k[axis])
        arguments["bc"][axis] = conditions
        if shift is not None:
            arguments["shift"] = layout.grid.along(shift, axis)
            varying.add(axis)
    is_posed = len(varying) < 2 and np.min(arguments["shift"]) >= 0
    return _Guess(arguments, varying) if is_posed else None


def _coefficient(network: Network, layout: Discretisation, axis: int) -> Any:
    """Return k on the faces across an axis: a number, or a line of them that broadcasts."""
    factors, periodic = layout.shape_factors(layout.grid.all_planes, axis), network.periodic[axis]
    factors = factors[layer(axis, ABOVE)] if factors.shape[axis] > 1 else factors
    for along in range(len(network.shape)):
        k = quotient(network.line(network.faces[axis], along), network.line(factors, along))
        if along == axis:
            k = np.pad(k, (1, 0), "wrap") if periodic else np.pad(k[:-1], 1, "edge")
        if not _is_constant(k):
            return layout.grid.along(k, along)
    return float(k[0])


def _fitted_axis(network: Network, axis: int, centering: str) -> tuple[Array, Any] | None:
    """Return an axis's spacing and kinds of boundary, if with those k is constant along it."""
    periodic, ndim = network.periodic[axis], len(network.shape)
    widths = network.line(network.faces[axis - 1] if ndim > 1 else 1.0, axis)
    gaps = 1 / network.line(network.faces[axis], axis)[: None if periodic else -1]
    if not 0 < widths.max() < 1e30 * widths.min() or gaps.max() > 1e30 * gaps.min():
        return None
    widths, gaps = widths / widths[1], gaps / gaps[:2].mean()
    if centering == "cell":
        fits = _is_constant((widths + np.roll(widths, -1))[: len(gaps)] / gaps)
        return (widths, "periodic" if periodic else "neumann") if fits else None
    ratios = (gaps + np.roll(gaps, 1)) / widths[: len(gaps)]
    if periodic:
        return (gaps, "periodic") if _is_constant(ratios) else None
    # Beyond an end point is a gap to a given value, or none if the point lies on the boundary.
    outer = 2 * widths[[LOW, HIGH]] - gaps[[LOW, HIGH]]
    low, high = (outer > _SAME * gaps[[LOW, HIGH]]).tolist()
    kinds = tuple("dirichlet" if each else "neumann" for each in (low, high))
    spacing = np.concatenate([outer[:1][:low], gaps, outer[1:][:high]])
    return (spacing, kinds) if _is_constant(ratios[1:]) else None


def _layered_axis(network: Network, axis: int, centering: str) -> tuple[Any, str]:
    """Return the spacing and the boundaries of the one axis along which k may vary."""
    spacing = network.likely_widths(axis) if centering == "cell" else 1.0
    return spacing, "periodic" if network.periodic[axis] else "neumann"


def _ends_and_shift(
    network: Network, layout: Discretisation, axis: int, k: Any
) -> tuple[Any, Array | None]:
    """Return an axis's conditions, and the shift along it unless that is constant."""
    line, volumes = layout.grid.axes[axis], network.line(layout.volumes, axis)
    rest, conditions = network.line(network.diagonal_term, axis).copy(), []
    noise = _NOISE * (rest + 2 * sum(network.line(each, axis) for each in network.faces))
    for side, beside in () if line.periodic else ((LOW, 1), (HIGH, -2)):
        noise[side] += (
            _NOISE * network.line(network.faces[axis], axis)[side * 2] + _SAME * rest[side]
        )
        area = network.line(layout.areas(axis).take([side], axis), axis)[0]
        at_side = k if np.ndim(k) == 0 else k.take([side], axis)
        middle_k = network.line(at_side, axis)[0]
        excess = (rest[side] - rest[beside] * volumes[side] / volumes[beside]) / (area * middle_k)
        kind: Any
        kind, conductance = _condition(line, side, excess, noise[side] / (area * middle_k))
        rest[side] -= conductance * area * middle_k
        if not isinstance(kind, str):  # alpha follows k, or the problem would not be separable
            shape = network.shape[:axis] + network.shape[axis + 1 :]
            is_constant = np.size(at_side) == 1
            kind = Robin(
                kind * (middle_k if is_constant else np.broadcast_to(at_side.squeeze(axis), shape)),
                0.0,
            )
        conditions.append(kind)
    shift = np.where(abs(rest) > noise, rest, 0.0) / volumes
    is_constant = (abs(rest - shift[len(shift) // 2] * volumes) <= noise).all()
    return tuple(conditions) or "periodic", None if is_constant else shift


def _condition(line: Axis, side: int, excess: float, noise: float) -> tuple[str | float, float]:
    """Return the condition or alpha that best explains an excess for k = 1, and its conductance."""
    distance = line.boundary_distance(side)
    if line.boundaries[side].has_value or abs(excess * distance - 1) <= noise * distance:
        return "dirichlet", 1 / distance
    if excess <= noise or excess * distance > 1:
        return "neumann", 0.0
    return float(excess / (1 - excess * distance)), excess


def _is_constant(values: Array) -> bool:
    return bool(np.ptp(values) <= _SAME * values.max())


def _agrees(equations: Discretisation, network: Network, planes: slice) -> bool:
    couplings = equations.couplings(planes)
    for axis, faces in enumerate(couplings.conductances):
        ours, theirs = faces[layer(axis, ABOVE)], network.faces[axis][planes]
        if not (np.array_equal(ours, theirs) or (abs(ours - theirs) <= _SAME * theirs).all()):
            return False
    ours, theirs = couplings.diagonal_term, network.diagonal_term[planes]
    if np.array_equal(ours, theirs):
        return True
    return bool((abs(ours - theirs) <= _SAME * theirs + _NOISE * couplings.diagonal()).all())
