"""The points of the grid that hold an unknown, and how fields over them are laid out."""

import math

import numpy as np

from ...mesh.decomposition import Exchange, Slabs
from ...mesh.grid import Grid
from ...runtime import buffers
from ...runtime.loops import parallel_loop
from ...runtime.threads import run_split
from ...runtime.vectors import Field, take


class Sites:
    """The sites are the points with an unknown. A field over them has three parts:

        | 0 | own: an entry for each of `places` | ghosts |

    The zero stands for every neighbour that is missing. The ghosts are the sites in the planes
    beyond ours, which `share` fills.
    """

    def __init__(self, grid: Grid, places: np.ndarray) -> None:
        self.grid, self.places, self.own = grid, places, slice(1, 1 + len(places))
        slabs = Slabs.of_counts(grid.comm, len(places))
        beyond = np.concatenate(grid.beyond(self._numbered()[1:-1]))
        firsts = np.concatenate(grid.beyond(np.full(grid.local_shape[0], slabs.first)))
        far = (grid.along(firsts, 0) + beyond - 1)[beyond > 0]
        wanted, ghosts = np.unique(far, return_inverse=True)
        beyond[beyond > 0] = self.own.stop + ghosts
        self._beyond, self._exchange = beyond, Exchange(slabs, wanted)
        self.size = self.own.stop + len(wanted)

    def numbers(self) -> np.ndarray:
        """Return each point's entry in a field, for our planes and one more on each side."""
        numbers = self._numbered()
        numbers[[0, -1]] = self._beyond
        return numbers

    def around(self, numbers: np.ndarray, places: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write into `out[point, axis]` the entries just below and above each of some rising
        places.
        """
        shape, flat = numbers.shape, numbers.reshape(-1)
        strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])
        wraps = np.array([line.periodic for line in self.grid.axes])
        _look_around.run(len(places), places, flat, strides, wraps, out)
        return out

    def share(self, *fields: Field) -> None:
        """Fill the ghosts of some fields from the other ranks."""
        if self.size > self.own.stop or self.grid.is_distributed:
            for field in fields:
                self._exchange(field[self.own], field[self.own.stop :])

    def gather(self, array: np.ndarray) -> np.ndarray:
        field = np.zeros(self.size, array.dtype)
        field[self.own] = take(array.reshape(-1), self.places)
        return field

    def scatter(self, field: Field) -> np.ndarray:
        array = np.zeros(self.grid.local_shape, field.dtype)
        flat, own = array.reshape(-1), field[self.own]

        def put(start: int, stop: int) -> None:
            flat[self.places[start:stop]] = own[start:stop]

        run_split(put, len(own))
        return array

    def _numbered(self) -> np.ndarray:
        count, *others = self.grid.local_shape
        numbers = buffers.zeros((count + 2, *others), np.int32)
        _number.run(len(self.places), self.places, numbers[1:].reshape(-1))
        return numbers


@parallel_loop
def _number(places: np.ndarray, numbers: np.ndarray, start: int, stop: int) -> None:
    for site in range(start, stop):
        numbers[places[site]] = site + 1


@parallel_loop
def _look_around(
    places: np.ndarray,
    numbers: np.ndarray,
    strides: np.ndarray,
    wraps: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for axis, stride in enumerate(strides):
        span, line = strides[axis - 1] if axis else len(numbers), 0
        for point in range(start, stop):
            place = places[point] + strides[0]
            if place >= line + span:  # division is slow, and seldom needed
                line = place - place % span
            low, high = place - stride, place + stride
            if low >= line:
                out[point, axis, 0] = numbers[low]
            else:
                out[point, axis, 0] = numbers[low + span] * wraps[axis]
            if high < line + span:
                out[point, axis, 1] = numbers[high]
            else:
                out[point, axis, 1] = numbers[high - span] * wraps[axis]
