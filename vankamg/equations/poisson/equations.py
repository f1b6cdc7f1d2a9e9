"""Which equations a coefficient and a shift pose: plain ones, or others with plain ones nearby."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...inputs import checks
from ...mesh.bodies import Bodies
from ...mesh.boundaries import BoundaryData
from ...mesh.grid import Grid
from .complex_values import ComplexDiscretisation, complex_values, preconditioning_values
from .discretisation import Discretisation
from .medium import Medium, read_given, read_medium
from .tensors import FullTensor, read_tensors

Outer = Callable[[Discretisation], Discretisation]


def read_equations(
    grid: Grid,
    coefficient: Any,
    shift: Any,
    active: Any,
    fixed: Any,
    alphas: BoundaryData,
    bodies: Bodies | None,
    earlier: Medium | None,
) -> tuple[Medium, Outer | None]:
    """A real medium; and if it is only nearby, the way from its equations to the true ones."""
    others = (fixed, alphas, bodies, earlier)
    if isinstance(coefficient, FullTensor):
        from .multipoint import TensorDiscretisation  # late, so that other problems do not wait

        active = None if active is None else checks.mask(active, "active", grid.local_shape)
        tensors = read_tensors(grid, coefficient, shift, active, bodies)
        medium = read_medium(grid, read_given(grid, tensors.diagonal, shift), active, *others)
        arguments = medium.arguments | {"coefficient": FullTensor(tensors.given)}
        outer: Outer = functools.partial(TensorDiscretisation, inverses=tensors.inverses)
        return replace(medium, arguments=arguments), outer

    given = read_given(grid, coefficient, shift)
    arrays = [*given.parts, given.shift]
    if not any(map(np.iscomplexobj, arrays)):
        return read_medium(grid, given, active, *others), None
    medium = read_medium(grid, preconditioning_values(given), active, *others)
    arguments = medium.arguments | given.arguments([array.copy() for array in arrays])
    outer = functools.partial(ComplexDiscretisation, values=complex_values(grid, given, medium))
    return replace(medium, arguments=arguments), outer
