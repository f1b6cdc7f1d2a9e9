"""Whether a medium can have its cells in octets."""

import numpy as np

from ..multigrid.method import Method, Request
from ..problem.discretisation import Discretisation
from ..runtime.memory import require_memory
from .backend import OctetBackend
from .masks import Masks
from .operator import Operator

_WORTH_COMPILING = 50_000  # free cells
_LEAST_FILL = 4  # cells to a piece
_MOST_ANISOTROPY = 2  # of the links; a piece should hold no weak one
_WIDEST_RANGE = 1e4  # of a sink beside a link; under a weaker one, the level of u drowns singles
_MOST_OCTETS = 2**28 - 1  # so that 32 bits can number the lanes
_BYTES_PER_OCTET = 700
_SWEEPS = (2, 2)


def octet_backend(equations: Discretisation, request: Request) -> OctetBackend | None:
    operator = _in_octets(equations) if _allows_octets(request) else None
    if operator is None:
        return None
    cycle, sweeps = request.cycle or "W", request.sweeps or _SWEEPS
    method = Method(None, cycle, sweeps, request.levels, "galerkin", "cg", precision="single")
    return OctetBackend(operator, method)


def _allows_octets(request: Request) -> bool:
    is_cg = request.accel in ("auto", "cg") and request.precision != "double"
    is_plain = request.smoother is None and not (request.chebyshev or request.sharpen)
    return is_cg and is_plain and request.levels != 1 and min(request.sweeps or _SWEEPS) > 0


def _in_octets(equations: Discretisation) -> Operator | None:
    """None unless the medium is a large 3D mask, of one material, whose pores fill their blocks."""
    grid, shift = equations.grid, equations.medium.shift
    if grid.ndim != 3 or min(grid.shape) < 3 or equations.free is None:
        return None
    if grid.size < _WORTH_COMPILING or not isinstance(shift, float):
        return None
    weights = equations.even_links()
    if weights is None or max(weights) > _MOST_ANISOTROPY * min(weights):
        return None
    weakest, strongest = max(weights) / _WIDEST_RANGE, max(weights) * _WIDEST_RANGE
    if shift and not weakest <= shift <= strongest:
        return None
    masks = Masks(equations.free)
    cells, pieces = grid.team.total(np.array([masks.cells.sum(), masks.pieces.sum()]))
    if cells < max(_WORTH_COMPILING, _LEAST_FILL * pieces):
        return None
    if grid.team.largest(int(masks.octets.sum())) >= _MOST_OCTETS:
        return None
    with grid.team.guard():
        require_memory(
            _BYTES_PER_OCTET * masks.octets.sum() + 16 * equations.free.size,
            f"A medium of {masks.cells.sum():,} active cells",
            "Crop it, or use vankamg.mpi.",
        )
    operator = Operator(equations, masks, weights, shift)
    is_weakly_held = grid.team.largest(bool((operator.edges.strengths < weakest).any()))
    return None if is_weakly_held else operator
