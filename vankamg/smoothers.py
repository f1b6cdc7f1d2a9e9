"""The smoothers: small frozen descriptions, shared by the solver, the analysis and pyamg."""

import itertools
import math
import numbers
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .stencil import FURTHEST_OFFSET, ConstantStencil, Offset


class Smoother:
    """The base of all smoothers. One sweep is `x += omega M (b - A x)`."""

    omega: float | None

    def __post_init__(self) -> None:
        object.__setattr__(self, "omega", _checked_weight(self.omega, "omega"))


@dataclass(frozen=True)
class Jacobi(Smoother):
    """Weighted Jacobi, `x += omega M (b - A x)`, where M is the inverse of the diagonal.

    `omega=None` gives each level the weight that smooths best there.
    """

    omega: float | None = None


@dataclass(frozen=True)
class Mass(Smoother):
    """The smoother whose M is the finite-element mass stencil, a tensor product of `[1 4 1] / 6`.

    `omega` weights each sweep, and None gives each level the weight that smooths best there.
    """

    omega: float | None = None


@dataclass(frozen=True)
class Optimal(Smoother):
    """The smoother whose M is the 3^d stencil with the least smoothing factor on each level.

    Such stencils are the optimal sparse approximate inverses of arXiv 2206.05543. `omega` weights
    each sweep, and None means 1, since the stencil includes the best weight.
    """

    omega: float | None = None


@dataclass(frozen=True)
class RedBlack(Smoother):
    """Gauss-Seidel in chequerboard order. `omega` over-relaxes it, and None means 1."""

    omega: float | None = None


@dataclass(frozen=True)
class Vanka(Smoother):
    """Additive Vanka, whose M is the weighted sum of exact solves on overlapping patches.

    `patch` is "element" (the 2^d corners of a cell), "vertex" (a point and its 2d neighbours),
    or the offsets of any other patch. "cell" is for Stokes flow: a pressure with the 2d velocities
    round it. `omega` weights each sweep, and None gives each level the best weight.

    Examples:
        >>> Vanka([(0, 0), (0, 1), (1, 0)]).offsets(2)
        ((0, 0), (0, 1), (1, 0))
    """

    patch: str | Iterable[Sequence[int] | int] = "element"
    omega: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.patch, Mapping):
            raise TypeError(
                "patch is a mapping, but a patch has only offsets and no weights. Use "
                "vm.Stencil(weights) to smooth with them, or pass list(patch) for the patch."
            )
        if not isinstance(self.patch, str):
            wanted = "'element', 'vertex' or whole-number offsets"
            object.__setattr__(self, "patch", _checked_offsets(self.patch, "patch", wanted))
        elif self.patch not in ("element", "vertex", "cell"):
            raise ValueError(
                f"patch is {self.patch!r}; use 'element', 'vertex' or a list of offsets, or for "
                "Stokes flow 'cell'."
            )

    def offsets(self, ndim: int) -> tuple[Offset, ...]:
        """Return the points of one patch on a grid of `ndim` dimensions."""
        check_smoother(self)
        if self.patch == "element":
            return tuple(itertools.product((0, 1), repeat=ndim))
        if self.patch == "vertex":
            around = itertools.product((-1, 0, 1), repeat=ndim)
            return tuple(offset for offset in around if sum(map(abs, offset)) <= 1)
        offsets = cast(tuple[Offset, ...], self.patch)
        if len(offsets[0]) != ndim:
            raise ValueError(
                f"The patch's offsets have dimension {len(offsets[0])}, but the grid has "
                f"dimension {ndim}. Give each offset one entry per axis."
            )
        return offsets


@dataclass(frozen=True)
class Line(Smoother):
    """Line relaxation, which solves exactly along each grid line of an `axis`.

    `axis=None` takes each axis in turn, from 0. `order="zebra"` takes every other line first,
    those through the coarse points, and then the rest; `"jacobi"` takes them all at once.
    `omega` weights each sweep. None means 1 for zebra, and otherwise the best for each level.

    Examples:
        >>> Line().axes(2), Line(-1).axes(3)
        ((0, 1), (2,))
    """

    axis: int | None = None
    order: str = "zebra"
    omega: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.axis is not None:
            if isinstance(self.axis, bool) or not isinstance(self.axis, numbers.Integral):
                raise TypeError(
                    f"axis must be a whole number, or None for each; got {self.axis!r}."
                )
            object.__setattr__(self, "axis", int(self.axis))
        if self.order not in ("zebra", "jacobi"):
            raise ValueError(f"order is {self.order!r}; use 'zebra' or 'jacobi'.")

    def axes(self, ndim: int) -> tuple[int, ...]:
        """Return the axes that one sweep solves along, in order, on a grid of `ndim` dimensions."""
        if self.axis is None:
            return tuple(range(ndim))
        if not -ndim <= self.axis < ndim:
            raise ValueError(
                f"The line's axis is {self.axis}, but the grid has dimension {ndim}. Use 0 to "
                f"{ndim - 1}, or None for each in turn."
            )
        return (self.axis % ndim,)


@dataclass(frozen=True, init=False)
class Stencil(Smoother):
    """The smoother whose M is a stencil of your own.

    `weights` is a mapping of offset to weight, or a centred array with odd sides. They are for the
    Laplacian of unit spacing, and each level scales them by the ratio of that operator's diagonal
    to its own. `omega` weights each sweep, and None gives each level the best weight.

    Examples:
        >>> Stencil([1, 4, 1]) == Stencil({-1: 1, 0: 4, 1: 1})
        True
    """

    weights: ConstantStencil
    omega: float | None = None

    def __init__(self, weights: Mapping[Any, Any] | ArrayLike, omega: float | None = None) -> None:
        object.__setattr__(self, "weights", _checked_weights(weights))
        object.__setattr__(self, "omega", omega)
        self.__post_init__()


@dataclass(frozen=True)
class BraessSarazin(Smoother):
    """The Braess-Sarazin smoother for Stokes flow, whose sweep solves `[[M⁻¹, G], [G', 0]]`.

    M is that of the additive smoother `inner`, times its omega. The pressure's Schur complement
    `G' M G` gets one Jacobi sweep of weight `schur_omega`, where None is the best for each level.
    `schur="exact"` inverts it instead, which only the analysis can do.

    Examples:
        >>> BraessSarazin(Mass(omega=0.75)).omega
        0.75
    """

    inner: Smoother
    schur_omega: float | None = None
    schur: str = "jacobi"

    def __post_init__(self) -> None:
        if not isinstance(self.inner, Smoother) or is_coupled(self.inner):
            raise TypeError(
                f"inner is {self.inner!r}; pass a smoother for one velocity's Laplacian, such as "
                "vm.Vanka('element'), vm.Mass(), vm.Jacobi() or vm.Stencil(weights)."
            )
        if is_coloured(self.inner):
            raise ValueError(
                f"inner is {self.inner}, which takes two colours in turn, but Braess-Sarazin needs "
                "an additive smoother, such as vm.Vanka('element') or vm.Jacobi()."
            )
        if self.schur not in ("jacobi", "exact"):
            raise ValueError(f"schur is {self.schur!r}; use 'jacobi', or 'exact' for the analysis.")
        if self.schur == "exact" and self.schur_omega is not None:
            raise ValueError("schur='exact' takes no weight; leave schur_omega at None.")
        object.__setattr__(self, "schur_omega", _checked_weight(self.schur_omega, "schur_omega"))

    @property
    def omega(self) -> float | None:  # type: ignore[override]
        """Return the inner smoother's omega."""
        return self.inner.omega


def is_coupled(smoother: object) -> bool:
    """Return whether a smoother relaxes velocities and pressure together."""
    return isinstance(smoother, BraessSarazin) or (
        isinstance(smoother, Vanka) and smoother.patch == "cell"
    )


def check_coupled(smoother: Any) -> Smoother:
    if not is_coupled(smoother):
        found = "a scalar smoother, which leaves the pressure alone"
        raise TypeError(
            f"smoother is {smoother!r}{f', {found}' * isinstance(smoother, Smoother)}. For Stokes "
            "flow pass vm.BraessSarazin(inner), with an inner smoother such as "
            "vm.Vanka('element'), or vm.Vanka('cell')."
        )
    return smoother


def check_smoother(smoother: object) -> Smoother:
    """Return the smoother if it suits a scalar equation, or else raise a TypeError."""
    if is_coupled(smoother):
        raise TypeError(
            f"smoother is {smoother!r}, which couples the velocities and pressure of Stokes flow, "
            "but this equation is scalar. Pass a scalar smoother, such as vm.Vanka('element'), or "
            "pose a vm.Stokes."
        )
    if not isinstance(smoother, Jacobi | Line | Mass | Optimal | RedBlack | Stencil | Vanka):
        raise TypeError(
            f"smoother is {smoother!r}; pass an object such as vm.Vanka('element'), "
            "vm.Jacobi(), vm.Line(), vm.Mass(), vm.Optimal(), vm.RedBlack() or vm.Stencil(weights)."
        )
    return smoother


def check_dimension(smoother: Smoother, ndim: int) -> None:
    """Refuse a patch or a stencil that was written for another number of axes."""
    if isinstance(smoother, BraessSarazin):
        check_dimension(smoother.inner, ndim)
    if isinstance(smoother, Vanka) and not is_coupled(smoother):
        smoother.offsets(ndim)
    if isinstance(smoother, Line):
        smoother.axes(ndim)
    if isinstance(smoother, Stencil) and smoother.weights.ndim != ndim:
        raise ValueError(
            f"The stencil's weights have dimension {smoother.weights.ndim}, but the grid has "
            f"dimension {ndim}. Give a {ndim}D array, or offsets with one entry per axis."
        )


def with_omega(smoother: Any, omega: float | None) -> Smoother:
    """Return the smoother with another omega, which for Braess-Sarazin is the inner smoother's."""
    if isinstance(smoother, BraessSarazin):
        return replace(smoother, inner=with_omega(smoother.inner, omega))
    if not is_coupled(smoother):
        check_smoother(smoother)
    return replace(smoother, omega=omega)


def is_coloured(smoother: Smoother | None) -> bool:
    """Return whether a sweep takes two colours in turn, and so is not additive."""
    return isinstance(smoother, RedBlack) or (
        isinstance(smoother, Line) and smoother.order == "zebra"
    )


def describe(smoother: Smoother, omega: float | None) -> str:
    """Return the smoother's name and omega for a level's summary. None means Chebyshev weights."""
    patch = getattr(smoother, "patch", None)
    name = f"{patch} " * isinstance(patch, str) + type(smoother).__name__
    if isinstance(smoother, Line):
        along = "each axis" if smoother.axis is None else f"axis {smoother.axis}"
        name = f"{smoother.order} lines along {along}"
    weights = "Chebyshev weights" if omega is None else f"omega {omega:.4g}"
    return f"{name}, {weights}"


def _checked_weight(weight: Any, name: str) -> float | None:
    if weight is None:
        return None
    if isinstance(weight, bool) or not isinstance(weight, numbers.Real):
        raise TypeError(f"{name} must be a number, or None for the best; got {weight!r}.")
    if not 0 < float(weight) < math.inf:
        raise ValueError(f"{name} is {weight}; give a positive number, or None for the best.")
    return float(weight)


def _checked_offsets(points: Iterable, name: str, wanted: str) -> tuple[Offset, ...]:
    try:
        offsets = tuple(
            tuple(map(operator.index, point if isinstance(point, Iterable) else [point]))
            for point in points
        )
    except TypeError:
        raise TypeError(f"{name} is {points!r}; use {wanted} such as (0, 0) and (0, 1).") from None
    if not offsets:
        raise ValueError(f"{name} is empty; give at least one offset, such as (0, 0).")
    if {len(offset) for offset in offsets} not in ({1}, {2}, {3}):
        raise ValueError(f"{name} offsets must all have one dimension, 1, 2 or 3; got {offsets}.")
    if len(set(offsets)) < len(offsets):
        repeated = next(offset for offset in offsets if offsets.count(offset) > 1)
        raise ValueError(f"{name} has the repeated offset {repeated}; list each point once.")
    return offsets


def _checked_weights(weights: Any) -> ConstantStencil:
    entries = stencil_entries(weights, "weights")
    for offset, weight in entries.items():
        if not isinstance(weight, numbers.Real):
            raise TypeError(f"weights has {weight!r} at the offset {offset}; give real numbers.")
        if not math.isfinite(weight):
            raise ValueError(f"weights has {weight} at the offset {offset}; give finite numbers.")
    stencil = ConstantStencil.from_mapping(entries)
    if stencil.centre <= 0:
        raise ValueError(
            f"weights is not centred on a positive weight: the offset {(0,) * stencil.ndim} has "
            f"{stencil.centre:g}. Count offsets from the point that is updated, which is an "
            "array's middle entry, and give that point a weight above zero."
        )
    return stencil


def stencil_entries(weights: Any, name: str) -> dict[Offset, Any]:
    """Return the weights of a mapping or a centred array by offset. Only offsets are checked."""
    if not isinstance(weights, Mapping):
        weights = _array_entries(weights, name)
    offsets = _checked_offsets(weights, name, "whole-number offsets")
    for offset in offsets:
        if max(map(abs, offset)) > FURTHEST_OFFSET:
            raise ValueError(f"{name} has the offset {offset}; keep within {FURTHEST_OFFSET}.")
    return dict(zip(offsets, weights.values(), strict=True))


def _array_entries(weights: Any, name: str) -> dict[Offset, Any]:
    if unit := getattr(weights, "units", None):
        raise TypeError(f"{name} is given in {unit}; give plain numbers, as for unit spacing.")
    array: np.ndarray = np.ma.array(weights, dtype=object).filled(math.nan)
    if not 1 <= array.ndim <= 3:
        raise ValueError(
            f"{name} has dimension {array.ndim}; give an array of 1, 2 or 3 dimensions, or a "
            "mapping of offset to weight."
        )
    if not all(side % 2 for side in array.shape):
        raise ValueError(
            f"{name} has shape {array.shape}, so it is not centred on a point. Give each axis "
            "an odd length, padding with zeros, or use a mapping of offset to weight."
        )
    steps = (range(-(side // 2), side // 2 + 1) for side in array.shape)
    return dict(zip(itertools.product(*steps), array.flat, strict=True))
