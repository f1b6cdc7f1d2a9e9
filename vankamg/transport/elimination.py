"""The conductances of many small networks, exactly, by the star-mesh transform.

Taking a node away joins each pair of its neighbours by `g_i g_j / sum(g)`. Once all are gone, one
edge joins the inlet to the outlet. Nothing is ever subtracted, so no contrast costs a digit, and a
network with no path gives exactly zero. The networks lie side by side in the vector lanes.
"""

from collections.abc import Sequence

import numpy as np

from ..runtime.jit import kernel
from ..runtime.simd import lanes, load, spread, store

Array = np.ndarray

SIDE_BY_SIDE = 8  # the doubles in a vector
_TINY = 5e-308  # keeps a node with no edges from dividing by zero


def side_by_side(networks: Array) -> Array:
    """Interleave `(networks, nodes)` as `(groups, nodes * SIDE_BY_SIDE)`, with padding."""
    padded = np.pad(networks, [(0, -len(networks) % SIDE_BY_SIDE), (0, 0)])
    groups = padded.reshape(-1, SIDE_BY_SIDE, networks.shape[1]).transpose(0, 2, 1)
    return np.ascontiguousarray(groups).reshape(len(groups), -1)


def conductances_across(edges: Array, strides: Sequence[int], inlet: Array, outlet: Array) -> Array:
    """Return each network's conductance from its inlet to its outlet.

    `edges[d]` joins each node to the one `strides[d]` later. `inlet` and `outlet`, each node's
    edges to the two ends, are overwritten. All are `side_by_side`.
    """
    return _eliminate(edges, np.array(strides), max(strides), inlet, outlet)


@kernel
def _eliminate(edges: Array, strides: Array, band: int, inlets: Array, outlets: Array) -> Array:
    across = np.empty(len(inlets) * SIDE_BY_SIDE)
    nodes, width = inlets.shape[1] // SIDE_BY_SIDE, lanes(across)
    # A node is joined to the next `band` at most, so that many rows of edges are alive at a time.
    rows = np.zeros((band + 1, (band + 1) * width))
    for network in range(0, len(across), width):
        group, lane = divmod(network, SIDE_BY_SIDE)
        inlet, outlet, total = inlets[group], outlets[group], spread(across, 0.0)
        for node in range(nodes):
            row, here = rows[node % (band + 1)], node * SIDE_BY_SIDE + lane
            reach = min(band, nodes - 1 - node)
            for d in range(len(strides)):
                at = strides[d] * width
                store(row, at, load(row, at) + load(edges[d, group], here))
            entering, leaving = load(inlet, here), load(outlet, here)
            star = entering + leaving + spread(across, _TINY)
            for step in range(1, reach + 1):
                star += load(row, step * width)
            total += entering * (leaving / star)
            for step in range(1, reach + 1):
                share, there = load(row, step * width) / star, here + step * SIDE_BY_SIDE
                store(inlet, there, load(inlet, there) + share * entering)
                store(outlet, there, load(outlet, there) + share * leaving)
                later = rows[(node + step) % (band + 1)]
                for at in range(width, (reach - step + 1) * width, width):
                    store(later, at, load(later, at) + share * load(row, at + step * width))
            row[:] = 0.0
        store(across, network, total)
    return across
