"""The records that describe a pass to the kernels. Their axes are (plane, row, column)."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..runtime.jit import Function
from ..runtime.routines import Routines, routine

FINE, COARSE = range(2)
UP, DOWN = range(2)
MOST_FIELDS = 4  # that a pass reads, and that it writes
MOST_ROUTINES = 4  # that a stage runs on a plane


def _record(*fields: tuple) -> np.dtype:
    return np.dtype(list(fields), align=True)


STAGE = _record(
    ("routine_count", np.int64),
    ("routines", np.int64, MOST_ROUTINES),  # the addresses of those that it runs on each plane
    ("boundary_routine", np.int64),  # the one that it runs near the first and last plane, or 0
    ("source", np.int64),  # the stage that it reads, with its neighbours
    ("base", np.int64),  # a stage that it reads point by point, or -1
    ("other", np.int64),  # likewise
    ("port", np.int64),  # which of the pass's inputs, outputs or sums it uses
    ("component", np.int64),  # which of the components that lie end to end there
    ("rule", np.int64),  # which of the pipeline's ghost rules it follows
    ("factor", np.int64),  # which of the pass's factors scales it, or -1
    ("reach", np.int64, 3),  # how far beyond the tile later stages need it
    ("ghosts", np.int64, 3),  # how far beyond a boundary they read it
    ("slot", np.int64),  # its ring's first plane in the scratch; work planes follow the ring
    ("depth", np.int64),  # planes in its ring
    ("terms", np.int64, 2),  # its range of TERM records; empty if `cube` serves
    ("cube", np.float64, 8),  # a mirror-symmetric 3^3 stencil, by |plane|, |row|, |column|
    ("weight", np.float64),
    ("diagonal_term", np.int64),  # which stored field it takes as the diagonal term
    ("colour", np.int64),  # keep only points of this parity, or -1
    ("robin", np.float64),  # these four are explained in `boundaries.adjust_robin_points`
    ("damping", np.float64),
    ("blending", np.float64),
    ("centre", np.float64),
)
TERM = _record(("offset", np.int64, 3), ("weight", np.float64), ("coefficient", np.int64))
SUMMAND = _record(("position", np.int64), ("weight", np.float64))  # a term, placed in the scratch
GHOST = _record(("index", np.int64), ("mirror", np.int64), ("sign", np.float64))
AXIS = _record(
    ("size", np.int64),
    ("last", np.int64),  # the last point that is not padding
    ("periodic", np.int64),
    ("first_stored", np.int64),  # the first plane of this process's output
    ("first_listed", np.int64),  # the plane that `Program.planes` starts with
    ("margin", np.int64),  # how far the stored coefficients start before our first point
    ("end_weights", np.float64, 2),  # of the end points in the squared norm
    ("robin", np.float64, 2),  # what Robin conditions add to the end points' diagonal
)
BAND = _record(  # see `bands.Band`
    ("shift", np.int64),
    ("offset", np.int64),
    ("taps", np.int64),
    ("origin", np.int64),
    ("first_block", np.int64),  # in `Program.blocks`
    ("first_base", np.int64),  # likewise
)
TILE = _record(
    ("first", np.int64, 3),
    ("stop", np.int64, 3),
    ("coarse_first", np.int64, 3),
    ("coarse_stop", np.int64, 3),
    ("origin", np.int64, 3),  # the corner of the tile with its halo
    ("columns", np.int64),  # in a row with its halo
    ("pitch", np.int64),  # from row to row, a whole number of vectors
    ("plane", np.int64),  # from plane to plane
    ("start", np.int64),  # of the planes in the scratch; three work rows come first
    ("scratch", np.int64),  # all that the tile uses
    ("number", np.int64),  # of its first partial sum in each plane
)

SUMMED_ROWS = 4  # that share a partial sum
ROW_GUARD = 64  # free space round each work row


class Program(NamedTuple):
    """The tables that stay the same in every run of a pass."""

    stages: np.ndarray  # STAGE
    terms: np.ndarray  # TERM
    axes: np.ndarray  # AXIS, by FINE or COARSE and axis
    bands: np.ndarray  # BAND, by UP or DOWN, component and axis
    blocks: np.ndarray  # where each block of each band is in `tables`, and each band's bases
    tables: np.ndarray  # the weights of the bands
    planes: np.ndarray  # by FINE or COARSE: where a plane is in its field, or ~where in the halo
    coarse_starts: np.ndarray  # the first coarse plane restricted at each fine one


class Ports(NamedTuple):
    """The fields and numbers that one run of a pass reads and writes."""

    inputs: tuple[np.ndarray, ...]  # each field, then its halo from other ranks
    outputs: tuple[np.ndarray, ...]  # that it stores or restricts into
    converted: np.ndarray  # an output in the other precision
    adds: bool  # whether that output is added to what is there
    factors: tuple[float, ...]
    sums: np.ndarray  # partial dot products and peaks, by port, plane and group of rows


class Context(NamedTuple):
    """Everything that a routine needs besides its tile, its stage and its span."""

    program: Program
    ghosts: np.ndarray  # GHOST, by rule, axis, side and distance less one
    coefficients: np.ndarray  # see `pipeline.Coefficients`; a box's is empty
    ports: Ports
    work: np.ndarray  # the thread's scratch
    summands: np.ndarray  # SUMMAND, also the thread's own


class Span(NamedTuple):
    """Some consecutive rows of one plane, which a routine works on in one call."""

    plane: int
    first: int
    stop: int


def empty_context(precision: type) -> Context:
    """Return a context with no data, whose types are those of every context in this precision."""

    def empty(kind: Any, ndim: int = 1) -> np.ndarray:
        return np.empty((0,) * ndim, kind)

    tables = (empty(np.int64), empty(precision), empty(np.int64, 2), empty(np.int64))
    program = Program(empty(STAGE), empty(TERM), empty(AXIS, 2), empty(BAND, 3), *tables)
    fields = (empty(precision),) * MOST_FIELDS
    other = empty(np.float32 if precision is np.float64 else np.float64)
    ports = Ports(2 * fields, fields, other, False, (0.0,) * MOST_FIELDS, empty(np.float64, 3))
    return Context(program, empty(GHOST, 4), empty(precision, 4), ports, fields[0], empty(SUMMAND))


STAGE_ROUTINES: list[Any] = []


def stage_routine(function: Function) -> Function:
    """Declare a function of `(context, tile, stage, span)` that a stage can run on each plane.

    It is compiled when a pass first names it, or by `vankamg compile`.
    """
    STAGE_ROUTINES.append(declared := routine(function))
    return declared


@functools.cache
def routines_in(precision: type) -> Routines:
    """Return the stage routines that have been compiled in this precision."""
    tile, stage = (np.zeros(1, record)[0] for record in (TILE, STAGE))
    return Routines((empty_context(precision), tile, stage, Span(0, 0, 0)))
