"""vankamg rates: measured against predicted factors, and the smoothers ranked by speed."""

import argparse
import dataclasses
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import vankamg as vm

from .. import rates
from ..smoothers import check_dimension
from . import options, slices
from .outputs import check_destinations, print_json, write_csv
from .progress import status_line

DISAGREEMENT = 1

_FORMATS = {"predicted": ".4f", "measured": ".4f", "ns_per_digit": ".2f", "noise": ".0%"}


def add_parser(subparsers: Any) -> None:
    command = options.add_command(
        subparsers,
        "rates",
        run,
        summary="compare measured with predicted convergence, and rank the smoothers",
        description="""
            Run the solver with each smoother, in 1D, 2D and 3D, with 1 to 4 sweeps, as a two-grid
            method and in V and W cycles, and in the tuned cycle that it gets when named alone, on
            periodic and Dirichlet grids. The stokes- smoothers run as two-grid methods on Stokes
            flow, in periodic boxes and between no-slip walls. Names such as bilinear-element run
            on other stencils than the Laplacian, with full coarsening. Print each measured factor
            beside the Fourier prediction, then rank the scalar smoothers by time per digit, or say
            that the timings are too noisy for that.
            The exit code is 1 if any pair of factors differs by more than its tolerance.
            """,
        examples="""
            vankamg rates --quick
            vankamg rates --csv factors.csv --ranking-csv ranking.csv --plot rates.png
            vankamg rates --only ranking --ndim 3 --smoother element red-black
            vankamg rates --only factors --ndim 2 --smoother line line-jacobi-1
            vankamg rates --smoother stokes-element stokes-cell
            vankamg rates --ndim 2 --smoother bilinear-element mehrstellen-jacobi rotated-vertex
            """,
    )
    add = command.add
    add("--quick", "fewer cases, and smaller timed grids")
    add("--only", "make just this table", choices=["factors", "ranking"])
    add("-d --ndim", "default: all", type=int, nargs="+", choices=[1, 2, 3], default=[1, 2, 3])
    names = [*rates.NAMED, *rates.COUPLED, *rates.ON_STENCILS]
    usual = [*rates.SMOOTHERS, *rates.COUPLED]
    text = "any of %(choices)s (default: all but the lines and the other stencils)"
    add("--smoother NAME", text, nargs="+", choices=names, default=usual)
    add("--csv FILE", "write the factors", type=Path)
    add("--ranking-csv FILE", "write the ranking", type=Path)
    add("--plot FILE", "draw the tables", type=Path)
    add("--json", "print the tables as JSON")


def run(args: argparse.Namespace) -> int:
    if (args.csv and args.only == "ranking") or (args.ranking_csv and args.only == "factors"):
        raise ValueError(
            f"--only {args.only} leaves out a table that you asked to write. "
            "--csv writes the factors, and --ranking-csv the ranking."
        )
    check_destinations(args)
    factors, rankings = _measure(args)
    speeds = [speed for ranking in rankings for speed in ranking]
    verdicts = [rates.verdict(ranking) for ranking in rankings]
    wrong = [row for row in factors if not row.agrees]
    if args.json:
        tables = {"factors": _records(factors), "ranking": _records(speeds)}
        print_json({"agrees": not wrong, **tables, "verdicts": verdicts})
    else:
        count = f"{len(factors) - len(wrong)} of {len(factors)} factors agree."
        parts = [_markdown(factors), count] if factors else []
        print(*parts, *([_markdown(speeds), "\n".join(verdicts)] if speeds else []), sep="\n\n")
    if args.csv:
        write_csv(args.csv, _records(factors))
    if args.ranking_csv:
        write_csv(args.ranking_csv, _records(speeds))
    if args.plot:
        _draw(args.plot, factors, speeds)
    if wrong:
        print(f"vankamg: these factors disagree:\n{_markdown(wrong)}", file=sys.stderr)
    return DISAGREEMENT if wrong else 0


def _measure(args: argparse.Namespace) -> tuple[list[rates.Rate], list[list[rates.Speed]]]:
    names = [name for name in rates.NAMED if name in args.smoother]
    for name in names:
        check_dimension(rates.NAMED[name], max(args.ndim))
    others = [name for name in rates.COUPLED | rates.ON_STENCILS if name in args.smoother]
    if not names and (args.only == "ranking" or args.ranking_csv or max(args.ndim) == 1):
        raise ValueError(
            "Smoothers for Stokes flow and for other stencils have factors in 2D and 3D, and no "
            "ranking. Name a smoother for the Laplacian too, or ask for those factors."
        )
    every = rates.cases(args.quick, names=names) + rates.cases(args.quick, tuned=True, names=names)
    every += rates.cases(args.quick, names=others)
    cases = [case for case in every if case.ndim in args.ndim and args.only != "ranking"]
    factors, rankings = [], []
    with status_line() as show:
        for number, case in enumerate(cases, 1):
            show(f"factor {number} of {len(cases)}: {case.ndim}D {case.smoother}")
            factors.append(rates.compare(case))
        for ndim in [] if args.only == "factors" or not names else sorted(set(args.ndim)):
            show(f"timing the smoothers in {ndim}D")
            rankings.append(rates.rank(ndim, args.quick, dict.fromkeys(args.smoother)))
    return factors, rankings


def _records(rows: Sequence[Any]) -> list[dict[str, Any]]:
    return [dataclasses.asdict(row) for row in rows]


def _markdown(rows: Sequence[Any]) -> str:
    records = _records(rows)
    table = [[name.replace("_", " ") for name in records[0]]]
    table += [[format(row[name], _FORMATS.get(name, "")) for name in row] for row in records]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    table.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in table)


def _draw(path: Path, factors: Sequence[rates.Rate], speeds: Sequence[rates.Speed]) -> None:
    tables: list[tuple[Any, Sequence[Any]]] = [(vm.plot.rates, factors), (vm.plot.ranking, speeds)]
    panels = [(draw, rows) for draw, rows in tables if rows]
    with slices.new_figure(path, (5.5 * len(panels), 5)) as figure:
        for place, (draw, rows) in enumerate(panels, 1):
            draw(rows, ax=figure.add_subplot(1, len(panels), place))
