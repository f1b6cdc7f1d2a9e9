"""Complex coefficients and shifts, all in one quadrant.

Conductances in series stay in that quadrant. So each is within a small factor of the one that
`Re + |Im|` gives, whatever the contrasts, and that real problem is nearby.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...inputs import checks
from ...mesh.grid import Grid, Neighbours, Values, in_planes, on_faces
from ...runtime import buffers
from ..faces import add_outflow
from .discretisation import Discretisation
from .medium import Given, Medium, close_ring

_ROUNDING = 4  # in units of the last place: exp(1j * pi / 2) misses the axis by about one


class ComplexValues(NamedTuple):
    k: tuple[Values, ...]
    shift: Values
    signs: dict[int, str]  # for each sign that an imaginary part has, where it first does


def preconditioning_values(given: Given) -> Given:
    sizes = {
        id(array): np.abs(array.real, dtype=float) + np.abs(array.imag)
        if np.iscomplexobj(array)
        else array
        for array in (*given.parts, given.shift)
    }
    parts = [np.asarray(sizes[id(part)]) for part in given.parts]
    return given._replace(parts=parts, shift=np.asarray(sizes[id(given.shift)]))


def complex_values(grid: Grid, given: Given, preconditioning: Medium) -> ComplexValues:
    """Our own copies. The nearby medium has checked the shapes, and that they are finite."""
    signs: dict[int, str] = {}

    def own(array: np.ndarray, name: str, real: Values, face_axis: int | None = None) -> Values:
        if not np.iscomplexobj(array):
            return real
        shape = grid.local_shape if face_axis is None else grid.face_shape(face_axis)
        matters = np.greater(real, 0)
        if face_axis is None and preconditioning.active is not None:
            matters = matters & preconditioning.active
        values = np.zeros(shape, np.complex128)
        np.copyto(values, array, where=matters)
        slack = _ROUNDING * np.finfo(array.dtype).eps * real

        def first(flags: np.ndarray) -> str:
            place = f" at index {checks.first_index(flags, grid.offset)}" * bool(array.ndim)
            return f"{name} is {values.flat[flags.argmax()]:g}{place}"

        if (negative := values.real < -slack).any():
            raise ValueError(f"{first(negative)}. {checks.INDEFINITE}.")
        for sign, flags in ((1, values.imag > slack), (-1, -values.imag > slack)):
            if sign not in signs and flags.any():
                signs[sign] = first(flags)
        if face_axis is not None:
            close_ring(grid, values, face_axis)
        return values

    k = tuple(
        own(part, name, preconditioning.k[axis], axis if given.on_faces else None)
        for axis, (part, name) in enumerate(zip(given.parts, given.names, strict=True))
    )
    shift = own(given.shift, "shift", preconditioning.shift)
    return ComplexValues(k if given.per_axis else k * grid.ndim, shift, signs)


class ComplexDiscretisation(Discretisation):
    """It keeps its conductances, since a complex division costs more than reading one."""

    dtype, kind, slowness = np.complex128, "complex values", 4
    is_box = _kernels_form_links = False

    def __init__(self, preconditioning: Discretisation, values: ComplexValues) -> None:
        signs = functools.reduce(
            dict.__or__, reversed(preconditioning.grid.comm.gather(values.signs))
        )
        if len(signs) > 1:
            raise ValueError(
                f"{signs[1]}, but {signs[-1]}. Imaginary parts must have one sign. If these follow "
                "two conventions for time, conjugate one; if the problem can resonate, "
                f"{checks.OTHER_SOLVERS}."
            )
        super().__init__(
            preconditioning.grid, replace(preconditioning.medium, k=values.k, shift=values.shift)
        )
        self._preconditioning = preconditioning

    @property
    def preconditioning(self) -> Discretisation:
        return self._preconditioning

    def conductances(self, planes: slice, axis: int) -> np.ndarray:
        return on_faces(self._links[axis], planes, axis).astype(np.complex128)

    def _outflow_everywhere(self, u: np.ndarray) -> np.ndarray:
        if self.is_small:
            return super()._outflow_everywhere(u)
        cells, out = (
            Neighbours(self.grid, u.astype(self.dtype, copy=False)),
            buffers.empty(u.shape, self.dtype),
        )
        links, diagonal_terms = self._links, self._diagonal_terms

        def fill(planes: slice) -> None:
            with np.errstate(all="ignore"):  # as kernels are
                np.multiply(in_planes(diagonal_terms, planes), cells.array[planes], out=out[planes])
            for axis, faces in enumerate(links):
                add_outflow(
                    on_faces(faces, planes, axis), cells.around(planes, axis), axis, out[planes]
                )

        self.grid.each_block(fill)
        return out

    @functools.cached_property
    def _diagonal_terms(self) -> Values:
        return self.diagonal_terms(self.grid.all_planes)

    @functools.cached_property
    def _links(self) -> list[np.ndarray]:
        grid, form = self.grid, super().conductances
        links = [
            np.zeros(grid.face_shape(a), np.result_type(k)) for a, k in enumerate(self.medium.k)
        ]

        def fill(planes: slice) -> None:
            for axis, faces in enumerate(links):
                faces[planes.start : planes.stop + (axis == 0)] = form(planes, axis)

        grid.each_block(fill)
        return links
