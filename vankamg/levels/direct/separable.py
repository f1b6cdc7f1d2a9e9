"""A separable medium, solved by transforms along all axes but one, and tridiagonals along that.

This is Hockney's method: in the eigenmodes of the other axes, the equations fall apart into lines.
"""

import functools
import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import fft

from ...equations.lattice import Lattice
from ...equations.poisson.separation import Across, Separation, has_fast_transform
from ...mesh.grid import HIGH, LOW, Axis
from ...multigrid.level import require_grid_memory
from ...multigrid.lines import Lines
from ...multigrid.null_space import NodeRegions
from ...multigrid.space import GridSpace
from ...runtime.memory import require_memory
from ...runtime.threads import threads_for
from ...runtime.vectors import Field
from ..medium import MediumLevel
from .eigenmodes import eigenmodes, wave_values

Array = np.ndarray

# Of sine and cosine transforms: by whether points are cell-centred, and both boundaries alike.
_TYPES = {(True, True): 2, (True, False): 4, (False, True): 1, (False, False): 3}


class SeparableLevel(MediumLevel):
    """The only level of a separable medium."""

    layout = "modes"

    def __init__(self, lattice: Lattice, separation: Separation, reason: str) -> None:
        grid, (line, (conductances, rest), across) = lattice.grid, separation
        super().__init__(grid.slabs, grid.plane_size, None, reason)
        require_grid_memory(grid, 56 + 256 * grid.shape[line] / grid.size)  # few lines waste lanes
        self.lattice, self.space, self._separation = lattice, GridSpace(grid.shape), separation
        self._transforms, faces = _transforms_of(across), conductances[line]
        self._values = {axis: own for each in self._transforms for axis, own in each.values.items()}
        for axis, values in self._values.items():
            rest = rest + across[axis].strength * grid.along(values, axis)
        # Real and imaginary parts go last, unless lines along the last axis need the lanes.
        has_pairs = any(each.makes_pairs for each in self._transforms)
        self._pairs = 0 if has_pairs and line == grid.ndim - 1 else -1
        if has_pairs:
            rest, faces = np.stack([rest, rest], self._pairs), np.expand_dims(faces, self._pairs)
        axis = line + (self._pairs == 0)
        faces = np.broadcast_to(faces, [n + (a == axis) for a, n in enumerate(rest.shape)])
        self._lines = Lines(faces, rest, axis, grid.axes[line].periodic, np.float64)

    def describe_unknowns(self) -> str:
        shape = "x".join(map(str, self.lattice.grid.shape))
        return f"{shape} cells as lines along axis {self._separation.line}"

    def regions(self) -> NodeRegions:
        _, along, across = self._separation
        factors = (along, *(each.stiffness for each in across.values()))
        is_anchored = any(each.diagonal_term.any() for each in factors)
        return NodeRegions(np.broadcast_to(0, self.size), np.array([not is_anchored]))

    @functools.cached_property
    def least_eigenvalue(self) -> float:  # type: ignore[override]
        """A rough value: that of the lowest mode's line, unless a mode across is slower."""
        line, (conductances, rest), across = self._separation
        rates, mass, faces = [], 1.0, conductances[line]
        for axis, values in self._values.items():
            lowest, *others = np.sort(values)[:2]
            rest, mass = rest + across[axis].strength * lowest, mass * across[axis].mass.mean()
            rates += [across[axis].strength.mean() * value for value in others]
        if not rest.any():  # the constant is no error, so anchor one end
            rest = np.eye(1, rest.size).reshape(rest.shape) * (faces.max() or 1.0)
        lines = Lines(faces, rest, line, self.lattice.grid.axes[line].periodic, np.float64)
        lines.solve(answer := np.ones(rest.size), 1.0, None, answer, adds=False)
        return mass * min([1 / answer.mean(), *rates])

    def solve_exactly(self, rhs: Field) -> Field:
        x = rhs.reshape(self.lattice.grid.shape) if self._transforms else rhs.copy()
        with fft.set_workers(threads_for(rhs.size)):
            for transform in self._transforms:
                x = transform.to_modes(x)
            x = np.ascontiguousarray(np.moveaxis(x, -1, self._pairs))
            self._lines.solve(x.reshape(-1), 1.0, None, x.reshape(-1), adds=False)
            x = np.ascontiguousarray(np.moveaxis(x, self._pairs, -1))
            for transform in reversed(self._transforms):
                x = transform.to_cells(x)
        return x.ravel()

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        self.lattice.residual_into(rhs, x, out, 1.0)
        return out

    def apply(self, x: Field, out: Field) -> Field:
        self.lattice.residual_into(np.zeros(x.size), x, out, -1.0)
        return out


class _Transform(ABC):
    """A map between cells and modes, on real arrays. `values` are the modes', by axis."""

    values: dict[int, Array]
    makes_pairs = False  # whether real and imaginary parts take one axis more, at the end

    @abstractmethod
    def to_modes(self, x: Array) -> Array: ...

    @abstractmethod
    def to_cells(self, x: Array) -> Array:
        """Return the values in the cells. It may overwrite x."""


class _Fourier(_Transform):
    """The Fourier transform along all even periodic axes at once."""

    makes_pairs = True

    def __init__(self, rings: dict[int, Axis]) -> None:
        self._axes, self._sizes = list(rings), [line.size for line in rings.values()]
        self.values = {axis: wave_values(line) for axis, line in rings.items()}
        self.values[max(rings)] = self.values[max(rings)][: self._sizes[-1] // 2 + 1]

    def to_modes(self, x: Array) -> Array:
        return fft.rfftn(x, axes=self._axes)[..., None].view(np.float64)

    def to_cells(self, x: Array) -> Array:
        return fft.irfftn(x.view(np.complex128)[..., 0], self._sizes, self._axes, overwrite_x=True)


class _Waves(_Transform):
    """A sine transform if the low boundary has a given value, and otherwise a cosine one."""

    def __init__(self, axis: int, factor: Across) -> None:
        (line,), self._axis = factor.grid.axes, axis
        low, high = (line.boundaries[side].has_value for side in (LOW, HIGH))
        self.values = {axis: wave_values(line)}
        self._forward, self._back = (fft.dst, fft.idst) if low else (fft.dct, fft.idct)
        self._type = _TYPES[line.boundaries[LOW].gap == 1, low == high]
        self._roots = None if line.is_even else factor.mass**-0.5

    def to_modes(self, x: Array) -> Array:
        return self._forward(self._weighed(x), self._type, axis=self._axis, norm="ortho")

    def to_cells(self, x: Array) -> Array:
        cells = self._back(x, self._type, axis=self._axis, norm="ortho", overwrite_x=True)
        return self._weighed(cells)

    def _weighed(self, x: Array) -> Array:
        roots = self._roots
        return x if roots is None else x * roots.reshape(-1, *[1] * (x.ndim - 1 - self._axis))


class _Eigenvectors(_Transform):
    """A dense transform, for a stretched axis or one with a Robin condition."""

    def __init__(self, axis: int, factor: Across) -> None:
        ((conductances,), diagonal_term), size = factor.stiffness, len(factor.mass)
        subject = f"The modes of an axis of {size:,} cells"
        require_memory(40.0 * size**2, subject, "Leave accel out.")
        is_chain = not conductances[0]
        cells = np.arange(int(is_chain), size)
        edges = cells, (cells - 1) % size, conductances[cells]
        values, self._modes = eigenmodes(edges, diagonal_term, factor.mass, is_chain)
        self.values, self._axis = {axis: values}, axis

    def to_modes(self, x: Array) -> Array:
        return self._product(self._modes.T, x)

    def to_cells(self, x: Array) -> Array:
        return self._product(self._modes, x)

    def _product(self, matrix: Array, x: Array) -> Array:
        if self._axis == x.ndim - 1:
            return (x.reshape(-1, len(matrix)) @ matrix.T).reshape(x.shape)
        sheets = x.reshape(math.prod(x.shape[: self._axis]), len(matrix), -1)
        return (matrix @ sheets).reshape(x.shape)


def _transforms_of(across: dict[int, Across]) -> list[_Transform]:
    """Return the transforms, in the order that they are taken on the way to the modes."""
    fast = {a: each.grid.axes[0] for a, each in across.items() if has_fast_transform(each.grid)}
    rings = {axis: line for axis, line in fast.items() if line.periodic}
    bounded = [axis for axis in across if axis not in rings]
    transforms = ((_Waves if a in fast else _Eigenvectors)(a, across[a]) for a in bounded)
    return [*transforms, *([_Fourier(rings)] if rings else [])]
