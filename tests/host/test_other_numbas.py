"""A Numba that may not compile, or that lacks one of the private hooks that we use."""

import pytest

from tests.host.programs import run

# Renames a hook throughout Numba as it is imported, as a new release might. Numba still works.
RENAMING = """
from importlib.machinery import SourceFileLoader
from types import CodeType

def renamed(item):
    if isinstance(item, CodeType):
        return item.replace(co_names=renamed(item.co_names), co_consts=renamed(item.co_consts))
    if isinstance(item, tuple):
        return tuple(map(renamed, item))
    return item + "_renamed" if item == {hook!r} else item

def get_code(loader, name, plain=SourceFileLoader.get_code):
    code = plain(loader, name)
    return renamed(code) if name.startswith({within!r}) else code

SourceFileLoader.get_code = get_code
"""
# Other libraries have these names too, so the renaming must stay local.
WITHIN = {
    "compile": "numba.core.dispatcher",
    "dumps": ("numba.core.serialize", "numba.core.caching", "numba.core.pythonapi"),
    "_nrt": ("numba.core.cpu", "numba.core.options"),
}
OPTIONS = ["CPUTargetOptions", "_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"]


def without(hook):
    return RENAMING.format(hook=hook, within=WITHIN.get(hook, "numba"))


@pytest.mark.parametrize("hook", ["_cache", "load_overload", "_cache_file", "dumps"])
def test_without_a_hook_for_caching_numbas_own_files_serve_and_are_never_stale(fresh, hook):
    assert fresh.run(without(hook)) == "2.0 compiled"
    assert fresh.run(without(hook)) == "2.0 loaded"
    fresh.write(constants="FACTOR = 3")
    assert fresh.run(without(hook)) == "3.0 compiled"


@pytest.mark.parametrize("hook", ["_load_overload", "rtsys", "compile"])
def test_without_a_hook_for_loading_the_cache_still_serves(used, hook):
    assert used.run(without(hook)) == "2.0 loaded"


@pytest.mark.parametrize("hook", ["get_call_template", "unliteral", *OPTIONS])
def test_without_a_hook_for_compiling_kernels_run_and_are_cached(fresh, hook):
    assert fresh.run(without(hook)) == "2.0 compiled"
    assert len(fresh.cached()) == 1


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
