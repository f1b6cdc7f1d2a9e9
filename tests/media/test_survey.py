"""The vectorised survey of blocks, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vankamg.problem.lattice import Couplings
from vankamg.structured.survey import sum_blocks


def in_blocks(array, halved, picked=None):
    """Sums over blocks; or with `picked` as (axis, side), over that half of each."""
    for axis in np.flatnonzero(halved):
        array = np.moveaxis(array, axis, 0)
        array = np.concatenate([array, 0 * array[: len(array) % 2]])
        halves = array[::2], array[1::2]
        array = halves[picked[1]] if picked and picked[0] == axis else sum(halves)
        array = np.moveaxis(array, 0, axis)
    return array


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.integers(1, 37), st.booleans()), min_size=1, max_size=3),
    st.sampled_from([1.1, 1e2, 1e7]),
    st.sampled_from([0, 0.4]),
    st.integers(0, 2**32),
)
def test_sums_and_flaws(axes, contrast, missing, seed):
    (shape, halved), rng = zip(*axes, strict=True), np.random.default_rng(seed)

    def drawn(size, share):
        return contrast ** rng.random(size) * (rng.random(size) >= share)

    links = [drawn(np.add(shape, step), missing) for step in np.eye(len(shape), dtype=int)]
    fine = Couplings(links, drawn(shape, 0.9))
    below = [np.delete(link, -1, axis) for axis, link in enumerate(links)]
    diagonal, stiff = fine.diagonal(), np.sqrt(contrast)
    sums = np.empty((len(shape) + 1, *in_blocks(diagonal, halved).shape))
    survey = sum_blocks(fine, sums, halved, [False] * len(shape), stiff)

    for axis, link in enumerate(below):
        assert sums[axis] == pytest.approx(in_blocks(link, halved, (axis, 0)))
    sinks = in_blocks(fine.sink, halved)
    assert ((0.499 * sinks <= sums[-1]) & (sums[-1] <= 1.001 * sinks)).all()
    assert survey.least_diagonal == pytest.approx(diagonal[diagonal > 0].min(initial=np.inf))
    assert survey.greatest_diagonal == pytest.approx(diagonal.max())
    assert (survey.diagonals, survey.sinks) == pytest.approx((diagonal.sum(), fine.sink.sum()))
    assert survey.links == sum(map(np.count_nonzero, below))
    assert survey.blocks == np.count_nonzero(in_blocks(diagonal, halved))

    flaws = np.zeros((4, *sinks.shape), bool)
    for axis in np.flatnonzero(halved):
        held, lighter = (
            np.minimum(*(in_blocks(array, halved, (axis, side)) for side in (0, 1)))
            for array in (fine.sink, diagonal)
        )
        cut = in_blocks(below[axis], halved, (axis, 1)) + held
        is_poor = cut < 0.03 * lighter
        is_broken = (cut > 0) & (cut < 2e-4 * lighter)
        flaws |= [is_poor & (cut == 0), is_poor, is_poor & (lighter > stiff), is_broken]
    flaws[1] &= ~flaws[0]
    assert survey[-4:] == tuple(flaw.sum() for flaw in flaws)
