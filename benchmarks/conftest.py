"""Collects the benchmarks' tables, prints them, and saves them under .benchmarks/."""

from collections import defaultdict
from pathlib import Path

import pytest

from benchmarks.measuring import SHRINK

OUTPUT = Path(__file__).parents[1] / ".benchmarks"
_tables = defaultdict(list)


class Report:
    folder = OUTPUT

    def __init__(self):
        self.missed = []

    def row(self, table, cells):
        _tables[table].append(cells)

    def target(self, what, measured, at_least=None, at_most=None):
        met = measured >= at_least if at_most is None else measured <= at_most
        bound = f"at least {at_least}" if at_most is None else f"at most {at_most}"
        cells = {"What": what, "Target": bound, "Measured": f"{measured:.3g}"}
        self.row("Targets", {**cells, "Met": "yes" if met else "**no**"})
        self.missed += [] if met else [f"{what}: {measured:.3g}, where the target is {bound}"]


@pytest.fixture
def report():
    OUTPUT.mkdir(exist_ok=True)
    return Report()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """A missed target fails its benchmark, once that has reported all its figures.

    On shrunk grids the figures mean nothing, so there only errors and wrong answers fail.
    """
    result = yield
    report = getattr(item, "funcargs", {}).get("report")
    if report and report.missed and SHRINK == 1:
        pytest.fail("\n".join(report.missed), pytrace=False)
    return result


def pytest_terminal_summary(terminalreporter):
    lines = []
    for title, rows in sorted(_tables.items(), key=lambda table: table[0] == "Targets"):
        columns = list(dict.fromkeys(name for row in rows for name in row))
        body = [[str(row.get(name, "")) for name in columns] for row in rows]
        lines += [f"## {title}", ""]
        lines += [f"| {' | '.join(cells)} |" for cells in (columns, ["---"] * len(columns), *body)]
        lines.append("")
    if lines:
        terminalreporter.write("\n" + "\n".join(lines))
        (OUTPUT / "report.md").write_text("\n".join(lines), "utf-8")
