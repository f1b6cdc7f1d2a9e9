"""A cached kernel runs only for the source, the Numba and the processor that made it."""

import ast
import textwrap
from pathlib import Path

import pytest

import vankamg as vm
from tests.host.programs import CALLEE, run
from vankamg.runtime.jit import kernel
from vankamg.runtime.kernel_cache import host_digest


def test_it_runs_with_nowhere_to_write(fresh):
    # Root ignores permissions, so a file stands where the folders would have to be.
    blocked = fresh.runtime / "__pycache__"
    blocked.touch()
    assert fresh.run(HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "2.0 compiled"


def test_damaged_code_is_replaced(used):
    [cached] = used.cached()
    content = bytearray(cached.read_bytes())
    content[2000] ^= 1  # it would still unpickle
    cached.write_bytes(content)
    assert used.run() == "2.0 compiled"
    assert used.run() == "2.0 loaded"


def test_an_upgrade_that_could_not_be_cached_never_runs_old_code(used):
    pytest.importorskip("resource")
    used.write(constants="FACTOR = 3")  # two imports away from the kernel
    small_files = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3072, 3072))"
    answer, complaint = used.run(small_files).splitlines()
    assert answer == "3.0 compiled"
    assert "File too large" in complaint
    assert used.run() == "3.0 compiled"
    assert list((used.runtime / "__pycache__").iterdir()) == list(used.cached())
    assert len(used.cached()) == 1


def test_an_upgrade_under_a_running_program_does_not_adopt_its_code(fresh):
    upgrade = """
        import pathlib, vankamg.runtime.caller
        pathlib.Path("vankamg/runtime/constants.py").write_text("FACTOR = 3")
    """
    assert fresh.run(upgrade) == "2.0 compiled"
    assert fresh.run() == "3.0 compiled"


def test_each_processor_gets_its_own_code_whatever_a_race_leaves(used):
    [ours] = used.cached()
    assert used.run(NUMBA_CPU_NAME="generic") == "2.0 compiled"
    [theirs] = used.cached() - {ours}
    theirs.replace(ours)
    assert used.run() == "2.0 compiled"


@pytest.mark.parametrize("name", ["__version__", "config.BOUNDSCHECK", "config.CPU_FEATURES"])
def test_another_numba_or_setting_counts_as_another_host(monkeypatch, name):
    ours = host_digest()
    monkeypatch.setattr(f"numba.{name}", "other")
    assert host_digest.__wrapped__() != ours


def test_signatures_and_closures_keep_their_own_code():
    def scaling(factor):
        @kernel
        def scaled(x):
            return factor * x

        return scaled

    for _ in range(2):
        kernels = [scaling(2), scaling(3)]
        assert [repr(each(x)) for each in kernels for x in (1, 1.0)] == ["2", "2.0", "3", "3.0"]
    assert [len(each.stats.cache_hits) for each in kernels] == [2, 2]


def test_closures_that_different_processes_compiled_keep_their_own_code(fresh):
    fresh.write(
        scaling=textwrap.dedent("""
            from .jit import lean_kernel

            def scaling(factor):
                return lean_kernel(lambda x: factor * x)

            def symbol(factor):
                compiled = scaling(factor)
                return compiled(1), *(c.fndesc.mangled_name for c in compiled.overloads.values())
        """)
    )
    script = "from vankamg.runtime.scaling import symbol; print(*symbol({}))"
    twice, thrice = (run(script.format(n), fresh.folder).stdout.split() for n in (2, 3))
    assert (twice[0], thrice[0]) == ("2", "3")
    assert twice[1] != thrice[1]  # routines are found by this name


def test_kernels_of_one_name_keep_their_own_code():
    twice = kernel(lambda x: 2 * x)
    thrice = kernel(lambda x: 3 * x)  # the same bytecode, which is all that Numba's key holds
    assert (twice(1), thrice(1)) == (2, 3)


def test_loading_leaves_numbas_compiler_unimported():
    script = """
        import sys, numpy as np, vankamg.runtime.vectors as vectors
        print(vectors.dot(np.ones(9), np.ones(9)), "numba.np.linalg" in sys.modules)
    """
    assert [run(script).stdout for _ in range(2)][1] == "9.0 False\n"


def test_only_files_that_a_kernel_imports_outdate_it(used):
    used.write(unrelated="FACTOR = 3")
    assert used.run("import vankamg.runtime.unrelated") == "2.0 loaded"
    used.write(callee=CALLEE.replace("FACTOR * x", "FACTOR * 5 * x"))
    assert used.run() == "10.0 compiled"


def test_the_package_imports_itself_only_in_ways_that_the_cache_follows():
    """Those are `from ... import ...`, above the first pair of blank lines, or inside functions."""
    package = Path(vm.__file__).parent
    for path in set(package.rglob("*.py")) - set(package.glob("cli/*.py")):  # it has no kernels
        text = path.read_text("utf-8")
        header = ast.parse(text.partition("\n\n\n")[0]).body
        for index, node in enumerate(ast.parse(text).body):
            assert not isinstance(node, ast.ImportFrom) or index < len(header), path
            assert not isinstance(node, ast.Import) or "vankamg" not in ast.unparse(node), path


def test_with_the_jit_disabled_all_imports_and_a_solve_says_why_not():
    script = """
        import numpy as np, pytest, vankamg as vm, vankamg.cli
        vm.amg, vm.lfa, vm.mpi, vm.rates, vm.transport
        for options in ({}, {"shift": np.ones((330, 330))}):
            with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT is set.* Unset it"):
                vm.solve(np.ones((330, 330)), **options)
        print(vm.Poisson(3).matrix().diagonal())
    """
    assert run(script, NUMBA_DISABLE_JIT="1").stdout == "[2. 2. 2.]\n"
