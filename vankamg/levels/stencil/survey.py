"""What a stencil's weights are like: which axes are strong, and how far they jump."""

from typing import NamedTuple

import numpy as np

from ...equations.stored_stencil import StoredStencil, Term
from ...mesh.grid import layer
from ...runtime.threads import map_tasks

Array = np.ndarray

_SAMPLE = 10_000  # cells that judge the axes


class StencilSurvey(NamedTuple):
    """A survey's `bounds` are the means of each row's diagonal and its other entries' magnitudes.

    With those for a diagonal, no eigenvalue of Jacobi's M A exceeds 2, by Gershgorin's theorem.
    """

    bounds: Array
    strengths: Array  # of each axis: the mean weights times their squared steps
    jump: float  # the greatest ratio of the conductances on either side of a cell
    unevenness: float  # by how much the ratio between two axes' conductances varies


def survey_of(stencil: StoredStencil, is_coarse: bool) -> StencilSurvey:
    """Survey a stencil. A coarse grid's last step may be a sliver, so there it does not count."""
    ndim, offsets = len(stencil.shape), np.array(stencil.offsets)
    bound = [Term(len(offsets), (0,) * ndim, 0.5), *stencil.edge_terms(below_zero=0)]
    crossings = [stencil.crossing(axis, below_zero=0) for axis in range(ndim)]
    bounds, *conductances = stencil.sums([bound, *crossings])
    step = max(1, round((bounds.size / _SAMPLE) ** (1 / ndim)))
    inside = tuple(slice(1, -2, step) if size > 4 else slice(1) for size in stencil.shape)
    means = stencil.fields[(slice(-1), *inside)].reshape(len(offsets), -1).mean(axis=1)
    long = [conductances[axis][inside] for axis, size in enumerate(stencil.shape) if size > 4]

    def jump_along(axis: int) -> float:
        faces, anchors = conductances[axis], stencil.diagonal_term
        if stencil.periodic[axis]:
            faces = np.concatenate([faces[layer(axis, slice(-1, None))], faces], axis)
        else:
            faces, anchors = (
                faces[layer(axis, slice(-1 - is_coarse))],
                anchors[layer(axis, slice(1, -1 - is_coarse))],
            )
        below, above = faces[layer(axis, slice(-1))], faces[layer(axis, slice(1, None))]
        weak = np.minimum(below, above) + np.abs(anchors)  # an anchored cell hides no error
        with np.errstate(all="ignore"):
            return float(np.fmax.reduce(np.maximum(below, above) / weak, None, initial=1.0))

    with np.errstate(all="ignore"):
        ratios = [one / other for one, other in zip(long, long[1:] + long[:1], strict=True)]
        unevenness = np.max([1.0, *(each.max() / each.min() for each in ratios)])
    jump = max(map_tasks(jump_along, ndim, ndim * bounds.size))
    return StencilSurvey(bounds, means @ offsets**2, jump, float(unevenness))
