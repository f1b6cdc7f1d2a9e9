"""What a stencil's weights are like: which axes are strong, and how far they jump."""

from typing import NamedTuple

import numpy as np

from ...equations.stored_stencil import StoredStencil, Term
from ...mesh.grid import layer
from ...runtime.threads import map_tasks

Array = np.ndarray

_SAMPLE = 10_000  # cells that judge the axes
_PATCHES, _PATCH = 500, 3  # that show its local tensors, and the cells along each side of one


class StencilSurvey(NamedTuple):
    """A survey's `bounds` are the means of each row's diagonal and its other entries' magnitudes.

    With those for a diagonal, no eigenvalue of Jacobi's M A exceeds 2, by Gershgorin's theorem.
    """

    bounds: Array
    strengths: Array  # of each axis: the mean weights times their squared steps
    jump: float  # the greatest ratio of the conductances on either side of a cell


def survey_of(stencil: StoredStencil, is_coarse: bool) -> StencilSurvey:
    """Survey a stencil. A coarse grid's last step may be a sliver, so there it does not count."""
    ndim, offsets = len(stencil.shape), np.array(stencil.offsets)
    bound = [Term(len(offsets), (0,) * ndim, 0.5), *stencil.edge_terms(below_zero=0)]
    # A smooth tensor's positive weights may all vanish at a face. Over a whole cut they outweigh
    # the negative ones, so magnitudes still show any real jump.
    crossings = [stencil.crossing(axis, below_zero=-1) for axis in range(ndim)]
    bounds, *conductances = stencil.sums([bound, *crossings])
    step = max(1, round((bounds.size / _SAMPLE) ** (1 / ndim)))
    inside = tuple(slice(1, -2, step) if size > 4 else slice(1) for size in stencil.shape)
    means = stencil.fields[(slice(-1), *inside)].reshape(len(offsets), -1).mean(axis=1)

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

    jump = max(map_tasks(jump_along, ndim, ndim * bounds.size))
    return StencilSurvey(bounds, means @ offsets**2, jump)


def unevenness_of(stencil: StoredStencil) -> float:
    """Return by how much the ratio of two axes' strengths varies, as on a stretched grid.

    What a tensor's turning explains is left out, since that slows a two-point cycle even more.
    """
    values, vectors = np.linalg.eigh(_local_tensors(stencil))
    is_definite = (values > 0).all(axis=1)
    if values.shape[1] < 2 or not is_definite.any():
        return 1.0
    values, shares = values[is_definite], vectors[is_definite] ** 2
    diagonals, of_inverses = (np.einsum("pab,pb->pa", shares, v) for v in (values, 1 / values))
    ratios = diagonals / np.roll(diagonals, 1, axis=1)
    off_axis = np.median(diagonals * of_inverses)
    return float((ratios.max(axis=0) / ratios.min(axis=0)).max() / off_axis**2)


def _local_tensors(stencil: StoredStencil) -> Array:
    """Return the weights' second moments along the long axes, in patches all over the grid."""
    shape, margin, weights = stencil.shape, stencil.radius, stencil.fields[:-1]
    long = [axis for axis, size in enumerate(shape) if size >= 2 * margin + _PATCH]
    count = round(_PATCHES ** (1 / len(shape)))
    for axis in long:
        starts = np.linspace(margin, shape[axis] - margin - _PATCH, count, dtype=int)
        weights = np.sum([weights.take(starts + k, 1 + axis) for k in range(_PATCH)], axis=0)
    steps = np.array(stencil.offsets)[:, long]
    return np.einsum("op,oa,ob->pab", weights.reshape(len(steps), -1), steps, steps)
