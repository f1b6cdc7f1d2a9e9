"""Checks that every rank runs under mpiexec; `test_mpi.py` starts them."""

import sys

import numpy as np
import pytest
from mpi4py import MPI

import vankamg as vm
from tests.media import hidden
from tests.media.plans import layouts
from tests.media.samples import log_normal, porous, smooth_noise, white_noise
from tests.media.test_graded import NAMES, strata, stretched
from tests.reference import relative_error
from vankamg.runtime.threads import usable_cores

comm = MPI.COMM_WORLD
rng = np.random.default_rng(0)  # the same draws on every rank
# So that boxes of modest size cycle across the ranks, and are not solved on one.
pytest.MonkeyPatch().setattr("vankamg.levels.box.small._UNKNOWNS", 10_000)
pytest.MonkeyPatch().setattr("vankamg.levels.box.small._STRIP_UNKNOWNS", 0)


def local(value, rows):
    if isinstance(value, vm.Faces):
        first, *others = value.arrays
        return vm.Faces(first[rows.start : rows.stop + 1], *(array[rows] for array in others))
    if isinstance(value, tuple):
        return tuple(local(part, rows) for part in value)
    return value[rows] if isinstance(value, np.ndarray) else value


def joined(array):
    return np.concatenate(comm.allgather(array))


def splits(shape):
    """The even split, and a ragged one in which some ranks may have nothing."""
    cuts = [0, *np.sort(rng.integers(0, shape[0] + 1, comm.size - 1)), shape[0]]
    return [vm.mpi.local_rows(shape, comm), slice(*cuts[comm.rank : comm.rank + 2])]


def compare(shape, extra_steps, method=None, **options):
    f, method = rng.standard_normal(shape), method or {}
    whole = vm.Multigrid(vm.Poisson(shape, **options), **method)
    serial = whole.solve(f, balance=True)
    for rows in splits(shape):
        ours = options | {n: local(v, rows) for n, v in options.items() if n != "spacing"}
        problem = vm.mpi.Poisson(shape, comm=comm, rows=rows, **ours)
        solver = vm.Multigrid(problem, **method)
        solution = solver.solve(f[rows], balance=True)
        steps = serial.iterations
        if whole.options["accel"] == "direct" and solver.options["accel"] == "cg":
            # Factors cannot cross ranks, so count the steps of the method that can.
            steps = vm.Multigrid(whole.problem, accel="cg").solve(f, balance=True).iterations
        facts = (shape, rows, solution.iterations, steps, list(options))
        assert solution.iterations <= steps + extra_steps, facts
        assert relative_error(joined(solution.u), serial.u) < 1e-6, facts
        assert relative_error(joined(problem.apply(f[rows])), whole.problem.apply(f)) < 1e-13
        assert relative_error(joined(problem.rhs(f[rows])), whole.problem.rhs(f)) < 1e-13
        for axis in range(len(shape)):
            expected = serial.flux(axis)
            ours = expected[rows.start : rows.stop + (axis == 0)]
            if rows.stop > rows.start:
                assert np.abs(solution.flux(axis) - ours).max() <= 1e-5 * np.abs(expected).max(), (
                    facts
                )
            else:
                solution.flux(axis)
        if extra_steps == 1:
            quick = joined(solver.fmg(f[rows], balance=True).u)
            assert relative_error(quick, whole.fmg(f, balance=True).u) < 1e-8, facts


def walls(shape):
    mixed = [(vm.Robin(2.0, 1.0), vm.Dirichlet(lambda *x: x[-1]))] + [
        (vm.Neumann(lambda *x: np.sin(x[0])), vm.Robin(0.5, 2.0))
    ] * (len(shape) - 1)
    return ["dirichlet", "neumann", "periodic", mixed]


def boxes():
    for shape in [(90, 65, 72), (301, 260), (500,), (3, 20, 20), (1, 30), (2, 1, 1), (40, 50, 2)]:
        for index, bc in enumerate(walls(shape)):
            compare(shape, 1, bc=bc, centering=["vertex", "cell"][(index + len(shape)) % 2])
    for smoother in (
        vm.Jacobi(),
        vm.Vanka("element"),
        vm.Vanka("vertex"),
        vm.Mass(),
        vm.RedBlack(),
    ):
        compare(
            (33, 20, 27), 1, {"smoother": smoother, "cycle": "W"}, bc="periodic", spacing=(1, 3, 1)
        )
    for shape in [(3, 20, 20), (1, 30), (2, 1, 1), (40, 50, 2)]:  # by default, solved directly
        compare(shape, 1, {"accel": None}, bc=walls(shape)[-1])
    for levels in (1, 2):
        compare((31, 31), 1, {"levels": levels, "coarse_operator": "galerkin"})
    problem = vm.mpi.Poisson((63, 63), comm=comm)
    solver = vm.Multigrid(problem, vm.Vanka(), sweeps=(1, 0), levels=2)
    assert solver.measured_factor() == pytest.approx(0.28, abs=0.02)


def media():
    for shape in [(60, 40, 44), (230, 200), (900,), (3, 30, 30)]:
        active = porous(shape) | (len(shape) == 1)
        fixed = active & (rng.random(shape) < 0.002)
        for index, bc in enumerate(walls(shape)):
            options = {"bc": bc, "centering": ["vertex", "cell"][index % 2]}
            compare(shape, 3, active=active, **options)
            held = (
                {"fixed": fixed, "fixed_values": rng.random(shape)}
                if index
                else {"shift": rng.random(shape)}
            )
            compare(shape, 3, coefficient=white_noise(shape, 1e3), **held, **options)
    shape = (50, 60)
    faces = vm.Faces(white_noise((51, 60), 100), white_noise((50, 61), 100))
    for smoother in (vm.Jacobi(), vm.Vanka("element"), vm.Vanka("vertex")):
        compare(shape, 3, {"smoother": smoother}, coefficient=faces, active=porous(shape))
    compare(shape, 3, {"levels": 2}, active=porous(shape), bc="neumann")


def bricks():
    """Slabs of odd thickness, whose blocks are not those of one process."""
    for shape, bc in zip([(61, 50, 47), (5, 170, 171)] * 2, walls((1, 1, 1)), strict=True):
        active = smooth_noise(shape, 3) > 0.1
        fixed = active & (rng.random(shape) < 0.002 * (bc == "neumann"))
        compare(shape, 3, active=active, fixed=fixed, fixed_values=1.0, bc=bc, centering="cell")
        rows = vm.mpi.local_rows(shape, comm)
        problem = vm.mpi.Poisson(shape, comm=comm, active=active[rows], bc=bc, centering="cell")
        assert "bricks" in str(vm.Multigrid(problem)) or shape[0] < 4 * comm.size


def grids():
    """Slabs of odd thickness, and halos that span several ranks."""
    smoothers = [None, vm.RedBlack(), vm.Vanka("vertex"), vm.Vanka("element")]
    for shape in [(45, 21, 34), (121, 100), (900,), (5, 30, 30)]:
        active = (smooth_noise(shape) > -1) | (len(shape) == 1)
        for index, bc in enumerate(walls(shape)):
            method = {"coarse_operator": "rediscretized", "smoother": smoothers[index]}
            method["sweeps"] = (2, 2)
            options = {"bc": bc, "centering": ["vertex", "cell"][index % 2]}
            compare(shape, 2, method, coefficient=log_normal(shape, 30), **options)
            fixed = active & (rng.random(shape) < 0.002 * (index % 2))
            compare(shape, 3, method, active=active, fixed=fixed, fixed_values=1.0, **options)
    shift = rng.random((40,) * 3)[vm.mpi.local_rows(40, comm)]
    problem = vm.mpi.Poisson((40, 40, 40), comm=comm, shift=1e-3 * shift)
    assert layouts(vm.Multigrid(problem))[:2] == ["grid", "grid"]
    index = np.indices((250, 200))
    cells = np.where(((index - 1) % 8 < 2).any(axis=0), 1.0, 1e3) * (index.sum(axis=0) > 30)
    second = vm.Multigrid(vm.Poisson(cells.shape, coefficient=cells)).levels[1]
    assert (second.layout, second.coarsening) == ("grid", "aggregates")
    compare(cells.shape, 3, coefficient=cells, bc=["periodic", "dirichlet"])


def graded():
    """Against the same method in one process: neither transforms nor lines cross ranks."""
    for name in NAMES:
        shape, options = stretched(name)
        rows = vm.mpi.local_rows(shape, comm)
        ours = {key: local(value, rows) for key, value in options.items() if key != "spacing"}
        method = vm.Multigrid(vm.mpi.Poisson(shape, comm=comm, **options | ours)).options
        compare(shape, 3, method, **options)
    away = np.linalg.norm(np.indices((300, 290)) - 150.3, axis=0)  # overflow beside each cut
    for bc in ("dirichlet", "periodic"):
        walled = np.where(abs(away % 70 - 30) < 0.6, 1e-6, 1.0)
        compare(away.shape, 3, coefficient=np.roll(walled, 150 * (bc == "periodic"), 0), bc=bc)
    k = strata((30, 40, 50))["coefficient"].T
    compare(k.shape, 3, coefficient=k, spacing=(1, 1, 0.02), centering="cell")
    widths = np.geomspace(1, 30, 150)
    compare((160, 150), 3, {"accel": "cg"}, spacing=(1, widths), centering="cell")
    if comm.size > 1:
        channel = vm.mpi.Poisson((160, 150), (1, widths), "cell", comm=comm)
        assert vm.Multigrid(channel).solve(1.0).converged
        for message, method in [
            ("cross ranks", {"accel": "direct"}),
            ("ranks", {"smoother": vm.Line(0)}),
        ]:
            fails_everywhere(ValueError, message, lambda m=method: vm.Multigrid(channel, **m))


def guesses():
    """Pockets that are wrong in the guess alone, and a small change on a large offset."""
    for seed in (1, 2, 3, 5, 8, 9):
        medium = hidden.draw(seed)
        shape, sides = medium.pocket.shape, ["neumann"] * (medium.pocket.ndim - 1)
        rows = vm.mpi.local_rows(shape, comm)
        posed = {
            "centering": "cell",
            "bc": [(vm.Dirichlet(0), vm.Dirichlet(1)), *sides],
            "coefficient": medium.k[rows],
        }
        solver = vm.Multigrid(vm.mpi.Poisson(shape, comm=comm, **posed))
        for guess in (None, (medium.exact + 0.3 * medium.pocket)[rows]):
            assert relative_error(joined(solver.solve(0.0, guess).u), medium.exact) < 1e-5, seed
    shape, rows = (160, 150), vm.mpi.local_rows(160, comm)
    sink = 1e-9 * rng.standard_normal(shape)
    for k in (1.0, 1 + rng.random(shape)):
        change = vm.solve(sink, bc="neumann", coefficient=k, shift=0.1).u
        problem = vm.mpi.Poisson(
            shape, bc="neumann", coefficient=local(k, rows), shift=0.1, comm=comm
        )
        u = vm.Multigrid(problem).solve(35 + sink[rows], np.full(shape, 350.0)[rows]).u
        assert relative_error(joined(u) - 350, change) < 5e-3


def transport():
    blocked = porous((30, 20, 20))
    blocked[17] = False
    for image in (
        porous((41, 30, 30)),
        white_noise((50, 40), 1e6),
        blocked,
        white_noise((2, 9), 10),
    ):
        for axis, convention in [(0, "faces"), (0, "voxels"), (1, "voxels")]:
            serial = vm.transport.effective(image, axis, walls=convention)
            for rows in splits(image.shape):
                result = vm.transport.effective(image[rows], axis, walls=convention, comm=comm)
                for name in ("coefficient", "tortuosity", "porosity"):
                    assert getattr(result, name) == pytest.approx(getattr(serial, name), rel=1e-6)


def fails_everywhere(error, message, action):
    with pytest.raises(error, match=message) as failure:
        action()
    assert len(set(comm.allgather(str(failure.value)))) == 1


def errors():
    shape, last = (24, 50), comm.rank == comm.size - 1
    rows = vm.mpi.local_rows(shape, comm)
    f = np.ones(shape)[rows]
    spoiled = f.copy()
    spoiled[-1, 3] = np.nan if last else 1

    def problem(**options):
        return vm.mpi.Poisson(shape, comm=comm, **options)

    def explode(_u):
        if last:
            raise KeyError("from the callback")

    for options in ({}, {"coefficient": f}):
        solver = vm.Multigrid(problem(**options))
        solve = solver.solve
        fails_everywhere(ValueError, r"NaN at index \(23, 3\)", lambda solve=solve: solve(spoiled))
        fails_everywhere(ValueError, "f has shape", lambda solve=solve: solve(f[last:]))
        fails_everywhere(vm.ConvergenceError, "limit", lambda solve=solve: solve(f, maxiter=0))
        fails_everywhere(KeyError, "callback", lambda solve=solve: solve(f, callback=explode))
        floating = vm.Multigrid(problem(bc="neumann", **options)).solve
        fails_everywhere(ValueError, "balance=True", lambda solve=floating: solve(f))
        assert solve(f).converged
    fails_everywhere(
        ValueError, r"coefficient is NaN.*\(23, 3\)", lambda: problem(coefficient=spoiled)
    )
    fails_everywhere(ValueError, "cycle is", lambda: vm.Multigrid(problem(), cycle="VX"[last]))
    fails_everywhere(ValueError, "cover 0:24", lambda: problem(rows=slice(0, 5)))
    if comm.size > 1:
        fails_everywhere(ValueError, "spacing differs", lambda: problem(spacing=1 + last))
        fails_everywhere(ValueError, "shift differs", lambda: problem(shift=f if last else 1))
        fails_everywhere(ValueError, "bc.* differs", lambda: problem(bc=vm.Dirichlet(1.0 * last)))
        fails_everywhere(
            ValueError, "cycle differs", lambda: vm.Multigrid(problem(), cycle="VW"[last])
        )
        fails_everywhere(ValueError, "rtol differs", lambda: solve(f, rtol=0.1**last))
        fails_everywhere(ValueError, "axis is 7", lambda: solve(f).flux(7 * last))
        fails_everywhere(ValueError, "axis differs", lambda: solve(f).flux(int(last)))
        fmg = vm.Multigrid(problem()).fmg
        fails_everywhere(ValueError, "bc.* differs", lambda: fmg(f, bc=vm.Dirichlet(1.0 * last)))
        fails_everywhere(ValueError, "one process", lambda: problem().matrix())
    assert vm.get_threads() * comm.size <= max(len(usable_cores()), comm.size)


def lifetimes():
    shape, ours = (9, 6), comm.Dup()
    k, active = 1 + rng.random(shape), rng.random(shape) > 0.2
    bc = ["neumann", vm.Dirichlet(lambda x, y: x)]
    expected = vm.solve(k, bc=bc, coefficient=k, shift=2.0).u
    for rows in [*splits(shape), slice(0, 0 if comm.rank else 9)]:
        options = {"comm": ours, "rows": rows, "bc": bc, "active": active[rows]}
        problem = vm.mpi.Poisson(shape, coefficient=k[rows], **options)
        problem = problem.replace(shift=2.0).replace(active=None)
        assert len(range(9)[problem.rows]) == len(range(9)[rows])
        solver = vm.Multigrid(problem)
        assert np.allclose(joined(solver.solve(k[rows]).u), expected)
    assert problem.replace(shape=(8, 6), coefficient=1).rows == vm.mpi.local_rows(8, comm)
    fails_everywhere(ValueError, "shift is", lambda: problem.replace(shift=-1.0 * (not comm.rank)))
    for name in ("rows", "comm", "shift"):
        with pytest.raises(AttributeError, match=f"replace.{name}"):
            setattr(problem, name, None)
    ours.Free()
    fails_everywhere(TypeError, "been freed", problem.replace)
    fails_everywhere(TypeError, "been freed", lambda: vm.mpi.local_rows(shape, ours))
    if comm.size > 1:
        fails_everywhere(ValueError, "been freed.* after the last", lambda: solver.solve(k[rows]))
    moved = problem.replace(comm=comm, rows=rows)
    assert np.allclose(joined(vm.Multigrid(moved).solve(k[rows]).u), expected)


if __name__ == "__main__":
    for scenario in (boxes, media, bricks, grids, graded, guesses, transport, errors, lifetimes):
        if scenario.__name__ in sys.argv[1:] or not sys.argv[1:]:
            scenario()
            if comm.rank == 0:
                print(scenario.__name__, "done", flush=True)
