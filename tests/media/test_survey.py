"""The vectorised survey of blocks, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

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


def cuts_round_pieces(below, sink, diagonal, halved):
    """For each block, the links, shared sink and lighter side of its worst one."""
    cells, shape = np.arange(sink.size).reshape(sink.shape), in_blocks(sink, halved).shape
    index = np.indices(sink.shape).reshape(sink.ndim, -1)
    block = np.ravel_multi_index(index >> np.reshape(halved, (-1, 1)), shape)
    inner = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for axis in np.flatnonzero(halved):
        later = cells.ravel()[index[axis] % 2 == 1]
        inner.append(
            (later, later - cells.strides[axis] // cells.itemsize, below[axis].flat[later])
        )
    later, earlier, link = map(np.concatenate, zip(*inner, strict=True))
    firm = link > 2e-3 * np.maximum(diagonal.flat[later], diagonal.flat[earlier])
    graph = coo_matrix((link[firm], (later[firm], earlier[firm])), (sink.size,) * 2)
    count, piece = connected_components(graph, directed=False)
    owner = block[np.unique(piece, return_index=True)[1]]
    crossing = link * (piece[later] != piece[earlier])
    links = sum(np.bincount(piece[end], crossing, count) for end in (later, earlier))
    held, lighter = (
        np.minimum(own, np.bincount(owner, own)[owner] - own)
        for own in (np.bincount(piece, array.ravel()) for array in (sink, diagonal))
    )
    quality = np.divide(links + held, lighter, out=np.full(count, np.inf), where=lighter > 0)
    order = np.lexsort((quality, owner))
    worst = order[np.unique(owner[order], return_index=True)[1]]
    return tuple(part[worst].reshape(shape) for part in (links, held, lighter))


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

    cuts = [cuts_round_pieces(below, fine.sink, diagonal, halved)]
    for axis in np.flatnonzero(halved):
        held, lighter = (
            np.minimum(*(in_blocks(array, halved, (axis, side)) for side in (0, 1)))
            for array in (fine.sink, diagonal)
        )
        cuts.append((in_blocks(below[axis], halved, (axis, 1)), held, lighter))
    flaws = np.zeros((4, *sinks.shape), bool)
    for links, held, lighter in cuts:
        cut = links + held
        is_poor, is_broken = cut < 0.03 * lighter, (cut > 0) & (cut < 2e-4 * lighter)
        flaws |= [is_poor & (links == 0), is_poor, is_poor & (lighter > stiff), is_broken]
    flaws[1] &= ~flaws[0]
    assert survey[-4:] == tuple(flaw.sum() for flaw in flaws)
