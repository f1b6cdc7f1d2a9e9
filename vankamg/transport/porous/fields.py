"""The velocity and pressure as arrays over the image, made when they are asked for."""

import functools
import math

import numpy as np

from ...runtime.vectors import Field, dot
from .pores import Pores
from .projection import solenoidal
from .sample import Sample
from .solving import Answer


class Fields:
    """`unit` is the least spacing. Without an answer, no path crosses and the fluid is at rest."""

    def __init__(self, sample: Sample, unit: float, pores: Pores, answer: Answer | None) -> None:
        self.sample, self._unit, self._pores, self._answer = sample, unit, pores, answer

    def velocity(self, axis: int) -> np.ndarray:
        if answer := self._answer:
            array = answer.differences.sites.scatter(self._velocities[axis])
        else:
            array = np.zeros(self.sample.staggered.grid.local_shape)
        return self.sample.staggered.on_faces(array, axis)

    def pressure(self) -> np.ndarray:
        sample, pores, staggered = self.sample, self._pores, self.sample.staggered
        array = np.zeros(staggered.grid.local_shape)
        if pores.flooded is not None:
            staggered.in_cells(array)[pores.flooded] = 1.0
        if self._answer:
            sites = self._answer.differences.sites
            is_pore = self._answer.equations.fluid.take(sites.places)
            places, p = sites.places[is_pore], self._answer.fields[-1, sites.own][is_pore]
            if pores.bodies is not None:  # periodic ends leave a constant free in each
                bodies = pores.bodies.take(places) - 1
                count = sample.slabs.comm.largest(bodies.max(initial=0)) + 1
                p = p - (self._sums(bodies, p, count) / self._sums(bodies, None, count))[bodies]
            array.put(places, p + 1 - (sample.layers_of(places) + 0.5) / sample.shape[sample.axis])
        return np.ascontiguousarray(staggered.in_cells(array))

    def throat_width(self) -> float:
        """In a slit of width n, the mean of u² is n²/10 times that of the shear squared."""
        sample, answer = self.sample, self._answer
        if answer is None or not answer.power > 0:
            return math.nan
        each = enumerate(answer.fields[:-1])
        squares = sum(dot(u, answer.differences.shares(axis) * u) for axis, u in each)
        voxel = max(step for axis, step in enumerate(sample.spacing) if axis != sample.axis)
        return math.sqrt(10 * sample.slabs.comm.total(squares) / answer.power) / voxel

    @functools.cached_property
    def _velocities(self) -> list[Field]:
        """Scaled as a whole to the flux that the power gives, which has twice the digits."""
        sample, answer = self.sample, self._answer
        assert answer is not None
        velocities = solenoidal(answer)
        shares = answer.differences.shares(sample.axis)
        spent = sample.slabs.comm.total(dot(shares, velocities[sample.axis])) / sample.length
        return [self._unit * (answer.power / spent if spent > 0 else 1.0) * u for u in velocities]

    def _sums(self, labels: np.ndarray, values: Field | None, count: int) -> np.ndarray:
        return self.sample.slabs.comm.total(np.bincount(labels, values, count))
