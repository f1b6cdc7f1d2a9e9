"""All the code that a reader meets. What needs MPI runs in `tests/mpi`."""

import doctest
import importlib
import pkgutil
import re
import runpy
import sys
from pathlib import Path

import pytest

import vankamg as vm

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MODULES = [
    name for _, name, _ in pkgutil.walk_packages(vm.__path__, "vankamg.") if "__main__" not in name
]


def all_python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def python_blocks(page):
    """Return all but the recipes for other packages, which `matrices/test_recipes.py` runs."""
    return [each for each in all_python_blocks(page) if "VankaSolver" not in each]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    vm.set_threads(None)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if python_blocks(page) and page.name != "mpi.md"],
    ids=lambda page: page.name,
)
def test_the_code_on_a_page_runs(page):
    exec(compile("\n".join(python_blocks(page)), page.name, "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_on_a_page_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "example",
    [path for path in sorted(ROOT.glob("examples/*.py")) if "mpi" not in path.name],
    ids=lambda path: path.name,
)
def test_an_example_runs_and_shows_something(example, monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(sys, "argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out or list(tmp_path.glob("*.png"))


def test_docstring_examples_give_what_they_show():
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


def names_in_code_spans(text):
    return {name for span in re.findall(r"`([^`\n]+)`", text) for name in re.findall(r"\w+", span)}


def test_only_whole_names_in_code_spans_count_as_listed():
    assert names_in_code_spans("`vm.solver` can solve a `Case`") == {"vm", "solver", "Case"}


def test_the_api_page_lists_every_public_name():
    listed = names_in_code_spans((ROOT / "docs" / "api.md").read_text("utf-8"))
    modules = [vm, vm.lfa, vm.amg, vm.transport, vm.mpi, vm.plot, vm.rates]
    assert [name for module in modules for name in module.__all__ if name not in listed] == []
