"""What a new process has to compile."""

import numpy as np
import pytest

import vankamg as vm
from tests.host.programs import run
from vankamg.runtime.jit import writable_type
from vankamg.stream.program import Context, empty_context
from vankamg.stream.walk import walk_tiles

LISTEN = """
    import gc, numba, numpy as np, vankamg as vm

    def kernels():
        ours = [k for k in gc.get_objects() if isinstance(k, numba.core.dispatcher.Dispatcher)]
        ours = [k for k in ours if k.__module__.startswith("vankamg")]
        return {(k.__module__, k.__name__, str(kind)) for k in ours for kind in k.signatures}
"""


def test_small_problems_use_no_kernel():
    script = """
    random = np.random.default_rng(0)
    k = np.exp(random.standard_normal((70, 70)))
    for shape, options in [
        ((200, 150), {"bc": ["dirichlet", "periodic"]}),
        ((20, 20, 20), {"bc": "neumann"}),
        ((30, 40), {"bc": [vm.Dirichlet(1.0), vm.Robin(2.0, 1.0)]}),
        ((1000,), {}),
        ((70, 70), {"coefficient": k, "fixed": k > 5, "fixed_values": 1.0}),
        ((70, 70), {"active": k > 0.5, "bc": "periodic"}),
        ((70, 70), {"spacing": (k[0, 1:], 1.0), "geometry": "axisymmetric", "bc": "neumann"}),
    ]:
        solver, f = vm.Multigrid(vm.Poisson(shape, **options)), random.standard_normal(shape)
        solution = solver.solve(2 * f, solver.solve(f, balance=True).u, balance=True)
        solution.flux(0)
    print(kernels())
    vm.solve(k, coefficient=k, accel="cg")
    print(bool(kernels()))
    """
    assert run(LISTEN + script).stdout == "set()\nTrue\n"


def test_a_large_box_takes_only_the_stages_that_it_uses():
    script = """
    from vankamg.stream.program import routines_in
    vm.solve(np.random.default_rng(0).standard_normal((76, 76, 76)))
    for precision in (np.float32, np.float64):
        print(*(each.__name__ for each in routines_in(precision).addresses))
    """
    single, double = (set(line.split()) for line in run(LISTEN + script).stdout.splitlines())
    assert {"prolong_plane", "restrict_planes", "cube_plane"} <= single - double
    assert "star_plane" in single & double
    assert not {"conductance_plane", "keep_colour", "adjust_robin_points"} & (single | double)


@pytest.mark.parametrize("precision", ["single", "double"])
def test_every_context_has_the_types_that_routines_are_compiled_for(monkeypatch, precision):
    seen = set()

    def run(count, given, tiles, scratch, **options):
        context = Context(*given, *(np.empty(*each) for each in scratch))
        seen.add(writable_type(context) == writable_type(empty_context(context.work.dtype.type)))
        walk(count, given, tiles, scratch=scratch, **options)

    walk = walk_tiles.run
    monkeypatch.setattr(walk_tiles, "run", run)
    f = np.ones((30, 32, 34))
    for options in ({"bc": vm.Robin(2.0, 1.0)}, {"coefficient": f.cumsum(0), "accel": "cg"}):
        vm.solve(f, precision=precision, **options)
    assert seen == {True}


@pytest.mark.thorough
def test_the_command_compiles_all_that_everyday_problems_use():
    script = """
    from benchmarks import everyday, measuring, media, trades
    from vankamg.cli.routes import ROUTES

    for route in ROUTES:
        route()
    compiled = kernels()
    others = (*trades.PROBLEMS, media.smooth, media.spe10)
    for build in (*everyday.SEPARABLE, *everyday.NOT_SEPARABLE, *others):
        build().solve()
    pore = media.berea().options["active"]
    vm.transport.effective(pore), vm.transport.permeability(pore), measuring.box((200,) * 3).solve()
    print(sorted(kernels() - compiled))
    """
    root = pytest.importorskip("benchmarks").__path__[0] + "/.."
    assert run(LISTEN + script, root, VANKAMG_BENCH_SHRINK="2").stdout == "[]\n"


def test_the_command_reports_its_progress():
    script = """
        from vankamg.cli import compiling, main, routes
        compiling.ROUTES = (routes.boxes,)
        raise SystemExit(main(["compile"]))
    """
    assert run(script).stdout.startswith("1 of 1, after")


def test_the_command_fails_if_the_kernels_cannot_be_kept(monkeypatch):
    from vankamg.cli import compiling

    monkeypatch.setattr("vankamg.set_threads", lambda count: None)
    monkeypatch.setattr("vankamg.runtime.kernel_cache.losses", ["disk full"])
    with pytest.raises(OSError, match=r"disk full.*NUMBA_CACHE_DIR"):
        compiling._compile(lambda: None)


def test_the_notice_of_compiling_shows_in_a_notebook(fresh):
    said = fresh.run("import sys; sys.modules['ipykernel'] = sys")
    assert said.splitlines()[1].startswith("vankamg: compiling kernels")
