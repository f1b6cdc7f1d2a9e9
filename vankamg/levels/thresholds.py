"""Every threshold of a medium's plan and of its coarse spaces, with its reason."""

from ..smoothers import Jacobi, Line, RedBlack, Vanka

# Which layout the finest level gets.
FACTOR_WORK = 3e8  # cells times the squared bandwidth; more would cost several solves on graphs
FACTOR_CONDITION = 1e14  # below it, each refinement gains two digits or so
DENSE_MODES = 2500  # cells along the axes with no fast transform; more cost what cycles do
MODES_PER_CELL = 2  # likewise, the entries of such an axis's eigenvectors
MODE_CONDITION = 1e14  # of such an axis; past it, rounding spoils its lowest modes
GRID_CELLS = 20_000  # a smaller medium is not worth compiling the streamed passes for
GRID_ROW = 10  # cells along the last axis; shorter rows leave most of each vector empty
SHORT_ROW = 500  # cells; in 2D, a pass spends a tenth of its time starting rows of this length
UNLIKE_AXES = 3  # in their cells; the order of axes that are more alike matters less than a copy
LINES_IN_A_ROW = 32  # with fewer side by side, the flat axis makes the better rows
LONGER_ROW = 1.3  # likewise, between the two that are left for the planes and the rows
GRID_FREE = 0.3  # share of the cells; a graph costs three times as much per node
SPLIT_FREE = 0.7  # likewise, if its blocks split at once, so that it pays for a graph as well
SPLIT_CONTRAST = 1e6  # of the diagonals; past it, such a grid's extra iterations cost too much
BRICK_CELLS = 50_000  # free ones; fewer are not worth compiling for
BRICK_FREE = 0.95  # with more free, grids are faster
BRICK_FILL = 4  # cells to an aggregate; emptier vectors lose to a graph
BRICK_ANISOTROPY = 2  # of the conductances; an aggregate must hold no weak face
BRICK_DIAGONAL_RANGE = 1e4  # of a diagonal term beside a conductance, for single precision

# What single precision bears on a grid.
SINGLE_CONTRAST = 1e10  # of the diagonals; differences across faces keep the weak ones
SINGLE_PATCH_CONTRAST = 1e6  # a patch's inverse holds both of its scales in one number
SINGLE_ANCHORING = 1e-9  # all diagonal terms over all diagonals; below it, u's offset is too large

# Blocks on a grid. Lengths are in cells of the shortest other axis.
STRONG_FACE = 0.05  # a conductance's share of a diagonal; a uniform medium has 1/6 or 1/4
STRONG_FACE_FOR_GRAPHS = 0.1  # a graph pays alike for any aggregate, so better ones pay there
JUMP = 5.0  # between a cell's two faces along an axis, or from its faces to its diagonal term
EVEN_PAIR = 3.4  # the longest pair; along a longer one, errors stay rough
STRETCHED_PAIR = 4.2  # there few pairs are at the limit, and the levels shrink slowly
STRETCH = 3  # of an axis's widest cell over its thinnest, from which a grid counts as stretched
FLAT, FLAT_BY_LINES = 2.1, 3  # shrinkages: little more than one axis pairs, but with lines two do
OVERFLOW = 0.03  # nodes per block; with more, their lists cost what a graph would
OVERFLOW_CELLS = 2000  # on a smaller grid, so do the lists of any overflow nodes
LINE_MISMATCH = 10  # of a line's conductances over those of the line that leads its block

# Stored stencils. Multilinear transfers bridge a jump, and find that much less of an error.
STENCIL_JUMP = 1000
STENCIL_UNEVENNESS = 1e5  # iterations grow as its fourth root, and here reach about 30

# Aggregates on a graph.
STRONG_EDGE = 0.45  # of a node's strongest; just under a half, so a boundary is no exception
MOST_HOPS = 3  # of lone nodes, one joining the next; a longer chain would hide its own slow modes
HELD_BACK = 0.25  # share of the aggregates that cuts may keep apart, before chunks are joined
STALLED = 0.8  # likewise, the share of its nodes that a level may keep
STRONG_AXIS = 0.15  # an axis waits while it has less than this share of the busiest one's merges

# Where the levels end.
EXACT_CELLS = 400  # of a grid
SCREENING = (
    0.25  # of every diagonal; with such diagonal terms, six sweeps leave an eighth of any error
)
EXACT_NODES = 300  # of a graph
DENSE_NODES = 1000  # the most for a dense elimination; a medium this small gets no cycle

# Smoothing. M A never exceeds 2 on a diagonally dominant matrix, so any weight below 1 is safe.
OMEGA = {Jacobi: 0.8, Line: 0.8, Vanka: 0.9}  # sweeps by colours take 1
TUNED_SWEEPS = {Jacobi: 3, Line: 2, RedBlack: 2, Vanka: 2}  # each way on a grid, by the clock
BRICK_SWEEPS = 2
LARGE_AGGREGATES = 5  # cells; they leave so much to smooth that a second sweep pays on a graph
SWEEPS_OVER_LARGE_AGGREGATES = (2, 2)
LARGE_GRAPH = 100_000  # cells; in a smaller one, the cuts between ranks would sway that choice

# Cycles.
KRYLOV_SHRINKAGE = 5  # to the first grid that takes a K cycle; at 4 it costs more than it saves
NEXT_KRYLOV_SHRINKAGE = 3.5  # from one such to the next, which are small enough to cost little
SMOOTH_KRYLOV_SHRINKAGE = 14  # slopes leave only the deep levels too rough, so one small grid does
FIRST_SHRINKAGE = 1.9  # a graph's first revisit pays for itself sooner than the others
# Prolongation by constants makes a Galerkin level too stiff, by up to a factor of two. The more
# sweeps round off its steps, the more of that can be made up.
GAIN, GAIN_WITH_TWO_SWEEPS = 1.5, 1.75
MOST_OVERSHOOT = 1.9  # of a cycle times A; at 2, cycles diverge and W cycles lose their sign
