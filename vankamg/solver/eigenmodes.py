"""The lowest modes of `A u = value * volumes * u`, by LOBPCG with a cycle as its preconditioner.

SciPy's LOBPCG judges a mode by its plain residual, which a stiff cell can fill, and it stalls if
the values lie far apart. So it runs in short rounds. Between them we judge the modes by their
residuals' energy, and set aside those that are done.

Crowded values converge slowly under any approximation of the operator's inverse. So once the
rounds have cost as much as a factorisation would, the preconditioner becomes the inverse of the
operator less a shift just below the next value, which spreads the crowd out.
"""

import contextlib
import math
import warnings
from collections.abc import Callable
from typing import cast

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import lobpcg

from ..backends.base import Backend
from ..backends.factored import cost_of_factors
from ..backends.scalar import require_room_for_own_factors
from ..equations.poisson.problem import Poisson, discretisation_of
from ..equations.poisson.sources import Sources
from ..equations.regions import find_regions
from ..inputs import checks
from ..krylov.stopping import Tolerance
from ..levels.direct.sparse import SparseLU
from ..multigrid.method import Request
from ..multigrid.null_space import NodeRegions
from ..runtime.memory import require_memory
from .failure import ConvergenceError
from .poisson import set_up
from .solution import Origin, Solution

Array = np.ndarray

_SPARE_MODES = (
    2  # the last mode that is wanted converges by its gap to the first that is not sought
)
_FIRST_CYCLES = 3
_FEWEST_ITERATIONS, _MOST_ITERATIONS = 6, 200  # in a round. Crowded values need long ones
_PATIENCE = 4  # rounds in which neither the next mode's error halves nor its value falls
_LEAST_UNKNOWNS_PER_MODE = 5  # that LOBPCG takes
_BLOCKS_IN_USE = 18
_NO_SOURCES = Sources(np.zeros(()), {}, 0.0)
_MOST_IN_ALL = 1000  # iterations on any one mode
_LEAST_CYCLES = 20  # that each mode takes


def eigenmodes(
    problem: Poisson, backend: Backend, request: Request, count: int, rtol: float
) -> tuple[Array, Array]:
    """Check the arguments, and return the lowest values and their modes."""
    equations = backend.equations
    equations.grid.require_whole("eigenmodes()")
    equations.require_no_floating("eigenmodes()")
    if equations.dtype is not np.float64:
        raise ValueError(
            "eigenmodes() does not work with complex values. Use scipy.sparse.linalg.eigs, on "
            "an operator that is problem.apply in the cells of problem.free alone."
        )
    if equations.grid.is_open:
        raise ValueError("Free space has no modes; give bc boundaries other than 'open'.")
    count = checks.whole_number(count, "count", 1)
    rtol = checks.number(rtol, "rtol", positive=True)
    problem, shift = _without_least_shift(problem)
    values, modes = _lowest_modes(set_up(problem, request) if shift else backend, count, rtol)
    return values + shift, modes


def _without_least_shift(problem: Poisson) -> tuple[Poisson, float]:
    """Take out the shift that all cells share, which changes no mode but crowds the values."""
    shift, free = discretisation_of(problem).medium.shift, problem.free
    least = float(np.broadcast_to(shift, free.shape)[free].min(initial=math.inf))
    if not 0 < least < math.inf:
        return problem, 0.0
    lowered = problem.replace(shift=np.maximum(shift - least, 0.0))
    # A cell that had only its shift would become solid.
    return (lowered, least) if np.array_equal(lowered.free, free) else (problem, 0.0)


def _lowest_modes(backend: Backend, count: int, rtol: float) -> tuple[Array, Array]:
    unknowns = backend.equations.free_count
    if count > unknowns:
        raise ValueError(
            f"count is {count}, but the problem has {unknowns:,} free cells, and so only as many "
            "modes. Ask for fewer."
        )
    width = count + _SPARE_MODES + count // 5
    width = width if (_LEAST_UNKNOWNS_PER_MODE + 1) * width <= unknowns else unknowns
    require_memory(
        8 * (_BLOCKS_IN_USE * width * unknowns + count * backend.equations.grid.size),
        f"Finding {count:,} modes",
        "Ask for fewer, or use a coarser grid.",
    )
    if backend.fallback_cost < _LEAST_CYCLES * width * (backend.slowness - 1):
        backend = cast(Backend, backend.fallback)  # the equations' own factors
    space = _Space(backend, count)
    values = [0.0] * space.found.shape[1]
    progress = _Progress()
    block = _first_guess(space, width - len(values))
    while len(values) < count:
        estimates, block, residuals = _rayleigh_ritz(space, block)
        changes = space.precondition(residuals)
        error = np.sqrt(np.abs(np.einsum("ij,ij->j", residuals, changes)) / estimates)
        done = min(int(np.cumprod(error <= rtol).sum()), count - len(values))
        values += estimates[:done].tolist()
        space.found = np.hstack([space.found, block[:, :done]])
        if len(values) == count:
            break
        progress = _Progress() if done else progress
        if not progress.goes_on(estimates[done], error[done]):
            mode = space.modes(block[:, done : done + 1])[0]
            raise _failure(backend, mode, len(values), progress, rtol)
        block = (block - changes)[:, done:]
        if width < unknowns:
            if progress.iterations > _FEWEST_ITERATIONS:
                space.shift_and_invert(estimates[done] * max(1 - 2 * error[done], 0.0))
            block = _improved(space, block, estimates[done], rtol, progress.iterations)
    order = np.argsort(values, kind="stable")
    return np.take(values, order), space.modes(space.found[:, order])


class _Progress:
    """This follows the next mode from round to round. Among crowded values its error may stall."""

    def __init__(self) -> None:
        self.errors: list[float] = []
        self.iterations, self.total, self._idle = _FEWEST_ITERATIONS, 0, 0
        self._value = self._error = math.inf  # when they last improved

    def goes_on(self, value: float, error: float) -> bool:
        if self.errors and not error < self.errors[-1] / 10:
            self.iterations = min(2 * self.iterations, _MOST_ITERATIONS)
        self.errors.append(error)
        self._idle += 1
        if error < self._error / 2 or value < self._value * (1 - max(error**2, 1e-12)):
            self._value, self._error, self._idle = (
                min(value, self._value),
                min(error, self._error),
                0,
            )
        self.total += self.iterations
        return self._idle < _PATIENCE and self.total <= _MOST_IN_ALL


class _Space:
    """The space holds blocks of columns over the free cells.

    A column is u times the root of the volumes, which makes the operator symmetric. The operator
    and the preconditioner leave out the modes that have been `found`.
    """

    def __init__(self, backend: Backend, count: int) -> None:
        self._backend, equations = backend, backend.equations
        volumes = np.broadcast_to(equations.volumes, equations.grid.shape)
        packed = backend.pack(volumes)
        self._size, self._live = packed.size, packed > 0
        self._roots = np.sqrt(packed[self._live])
        self._rows = backend.pack_rhs(volumes)[self._live] / self._roots
        self.found = np.empty((len(self._roots), 0))
        self._inverse: SparseLU | None = None
        self._cycles = 0  # since the last factorisation
        if backend.null_space.dimension:
            self.found = self._constants(count)

    def apply(self, block: Array) -> Array:
        zeros = np.zeros(self._size)
        return self._each(
            lambda u: self._backend.residual(zeros, u), block, 1 / self._roots, -1 / self._rows
        )

    def precondition(self, block: Array) -> Array:
        return self._each(self._backend.estimate_error, self.rest(block), self._rows, self._roots)

    def accelerate(self, block: Array) -> Array:
        """Apply LOBPCG's preconditioner."""
        self._cycles += block.shape[1]
        if self._inverse is None:
            return self.precondition(block)
        roots = self._roots[:, None]
        solved = [self._inverse(column) for column in (roots * self.rest(block)).T]
        return self.rest(roots * np.transpose(solved))

    def shift_and_invert(self, shift: float) -> None:
        """Factor the operator less a shift, if the work since the last time would have paid."""
        backend, equations = self._backend, self._backend.equations
        if self._cycles < cost_of_factors(equations.grid, len(self._roots)):
            return
        self._cycles, self._inverse = 0, None
        numbers = np.arange(float(equations.grid.size)).reshape(equations.grid.shape)
        cells = backend.pack(numbers)[self._live].astype(int)
        with contextlib.suppress(MemoryError, RuntimeError):  # the cycle then serves on
            require_room_for_own_factors(equations)
            matrix = equations.matrix()[cells][:, cells] - sparse.diags(shift * self._roots**2)
            self._inverse = SparseLU(matrix, NodeRegions(0 * cells, np.array([False])))

    def rest(self, block: Array) -> Array:
        return block - self.found @ (self.found.T @ block) if self.found.size else block

    def modes(self, block: Array) -> Array:
        """Return modes shaped like u, of norm one in the volumes, and positive where greatest."""
        unit = math.sqrt(self._backend.equations.grid.volume_unit)
        modes = np.empty((block.shape[1], *self._backend.equations.grid.shape))
        for mode, column in zip(modes, block.T, strict=True):
            mode[...] = self._backend.unpack(self._field(column / (unit * self._roots)))
            mode *= np.sign(mode.flat[np.abs(mode).argmax()])
        return modes

    def _each(
        self, function: Callable[[Array], Array], block: Array, before: Array, after: Array
    ) -> Array:
        rows, field = np.multiply(block.T, before, order="C"), np.zeros(self._size)
        for row in rows:
            field[self._live] = row
            np.multiply(function(field)[self._live], after, out=row)
        return self.rest(rows.T)

    def _field(self, values: Array) -> Array:
        field = np.zeros(self._size)
        field[self._live] = values
        return field

    def _constants(self, count: int) -> Array:
        """Return the constant of each singular region, from the largest region down."""
        labels, anchored = find_regions(self._backend.equations.preconditioning)
        labels = self._backend.pack(labels.astype(float))[self._live].astype(int)
        volumes = np.bincount(labels, self._roots**2, len(anchored))
        largest = np.argsort(anchored - volumes / (2 * volumes.max()), kind="stable")
        chosen = largest[: min(count, np.count_nonzero(~anchored))]
        return (labels[:, None] == chosen) * self._roots[:, None] / np.sqrt(volumes[chosen])


def _first_guess(space: _Space, width: int) -> Array:
    """Return noise after inverse iteration with the cycle, which costs far less than LOBPCG."""
    block = np.random.default_rng(0).standard_normal((width, len(space.found))).T
    for _ in range(_FIRST_CYCLES):
        block = space.precondition(block)
        block /= np.abs(block).max(initial=0.0)
    return block


def _rayleigh_ritz(space: _Space, block: Array) -> tuple[Array, Array, Array]:
    """Return the best values and modes in a block, from the lowest up, and their residuals."""
    basis = _orthonormal(space, block)
    images = space.apply(basis)
    energies = basis.T @ images
    energies[np.diag_indices_from(energies)] *= 1 + 1e-14 * len(energies)
    # The singular values of a factor keep twice the digits of a value far below the others.
    mixtures, roots, _ = linalg.svd(linalg.cholesky(energies, lower=True))
    values, mixtures = roots[::-1] ** 2, mixtures[:, ::-1].copy()
    modes = basis @ mixtures
    residuals = images @ mixtures - modes * values
    return values, modes, residuals


def _orthonormal(space: _Space, block: Array) -> Array:
    return linalg.qr(space.rest(space.rest(block)), mode="economic", check_finite=False)[0]


def _improved(space: _Space, block: Array, scale: float, rtol: float, iterations: int) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that it has not converged, which is for us to judge
        values, modes = lobpcg(
            lambda x: space.apply(x) / scale,
            _orthonormal(space, block),
            M=lambda x: space.accelerate(x) * scale,
            tol=rtol / 2,
            maxiter=iterations,
            largest=False,
        )
    return modes[:, np.argsort(values)]


def _failure(
    backend: Backend, mode: Array, number: int, progress: _Progress, rtol: float
) -> ConvergenceError:
    errors, origin = progress.errors, Origin(backend.equations, _NO_SOURCES, Tolerance(rtol))
    reason, cause = "stagnation", ", since rounding sets a floor"
    if progress.total > _MOST_IN_ALL:
        reason, cause = "iteration limit", ", or ask for all the modes whose values crowd round it"
    return ConvergenceError(
        f"No convergence ({reason}): mode {number} has a relative residual of {min(errors):.1e}, "
        f"and rtol is {rtol:g}. Pass rtol={10 * min(errors):.0e}{cause}. "
        "The mode is in the error's .solution.",
        Solution(mode, np.array(errors), False, error=errors[-1], _origin=origin),
        reason,
    )
