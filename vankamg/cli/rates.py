"""vankamg rates: measured against predicted factors, and the smoothers ranked by speed."""

import argparse
import csv
import dataclasses
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import vankamg as vm

from .. import rates
from ..extras import import_extra
from ..files.atomic import check_destination, written_whole
from ..smoothers import check_dimension
from . import grid_options, slices
from .outputs import print_json
from .progress import status_line

DISAGREEMENT = 1

_FORMATS = {"predicted": ".4f", "measured": ".4f", "ns_per_digit": ".2f", "noise": ".0%"}


def add_parser(subparsers: Any) -> None:
    parser = grid_options.add_command(
        subparsers,
        "rates",
        summary="compare measured with predicted convergence, and rank the smoothers",
        description="""
            Run the solver with each smoother, in 1D, 2D and 3D, with 1 to 4 sweeps, as a two-grid
            method and in V and W cycles, and in the tuned cycle that it gets when named alone, on
            periodic and Dirichlet grids. The stokes- smoothers run as two-grid methods on Stokes
            flow, in periodic boxes and between no-slip walls. Print each measured factor beside
            the Fourier prediction, then rank the scalar smoothers by time per digit, or say that
            the timings are too noisy for that.
            The exit code is 1 if any pair of factors differs by more than its tolerance.
            """,
        examples="""
            vankamg rates --quick
            vankamg rates --csv factors.csv --ranking-csv ranking.csv --plot rates.png
            vankamg rates --only ranking --ndim 3 --smoother element red-black
            vankamg rates --only factors --ndim 2 --smoother line line-jacobi-1
            vankamg rates --smoother stokes-element stokes-cell
            """,
    )
    parser.add_argument("--quick", action="store_true", help="fewer cases, and smaller timed grids")
    parser.add_argument("--only", choices=["factors", "ranking"], help="make just this table")
    parser.add_argument(
        "-d",
        "--ndim",
        type=int,
        nargs="+",
        choices=[1, 2, 3],
        default=[1, 2, 3],
        help="default: all",
    )
    parser.add_argument(
        "--smoother",
        nargs="+",
        choices=[*rates.NAMED, *rates.COUPLED],
        default=[*rates.SMOOTHERS, *rates.COUPLED],
        metavar="NAME",
        help="any of %(choices)s (default: all but the lines)",
    )
    parser.add_argument("--csv", type=Path, metavar="FILE", help="write the factors")
    parser.add_argument("--ranking-csv", type=Path, metavar="FILE", help="write the ranking")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the tables")
    parser.add_argument("--json", action="store_true", help="print the tables as JSON")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    _check_destinations(args)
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
        _write_csv(args.csv, factors)
    if args.ranking_csv:
        _write_csv(args.ranking_csv, speeds)
    if args.plot:
        _draw(args.plot, factors, speeds)
    if wrong:
        print(f"vankamg: these factors disagree:\n{_markdown(wrong)}", file=sys.stderr)
    return DISAGREEMENT if wrong else 0


def _check_destinations(args: argparse.Namespace) -> None:
    if (args.csv and args.only == "ranking") or (args.ranking_csv and args.only == "factors"):
        raise ValueError(
            f"--only {args.only} leaves out a table that you asked to write. "
            "--csv writes the factors, and --ranking-csv the ranking."
        )
    paths = [path for path in (args.csv, args.ranking_csv, args.plot) if path]
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise ValueError("--csv, --ranking-csv and --plot name the same file. Give each its own.")
    for path in paths:
        check_destination(path)
    if args.plot:
        slices.check_picture(args.plot, ())


def _measure(args: argparse.Namespace) -> tuple[list[rates.Rate], list[list[rates.Speed]]]:
    names = [name for name in rates.NAMED if name in args.smoother]
    for name in names:
        check_dimension(rates.NAMED[name], max(args.ndim))
    flows = [name for name in rates.COUPLED if name in args.smoother]
    if not names and (args.only == "ranking" or args.ranking_csv or max(args.ndim) == 1):
        raise ValueError(
            "Smoothers for Stokes flow have factors in 2D and 3D, and no ranking. Name a scalar "
            "smoother too, or ask for those factors."
        )
    every = rates.cases(args.quick, names=names) + rates.cases(args.quick, tuned=True, names=names)
    every += rates.cases(args.quick, names=flows)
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


def _write_csv(path: Path, rows: Sequence[Any]) -> None:
    records = _records(rows)
    with written_whole(path) as temporary, temporary.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(records[0]))
        writer.writeheader()
        writer.writerows(records)


def _draw(path: Path, factors: Sequence[rates.Rate], speeds: Sequence[rates.Speed]) -> None:
    tables: list[tuple[Any, Sequence[Any]]] = [(vm.plot.rates, factors), (vm.plot.ranking, speeds)]
    panels = [(draw, rows) for draw, rows in tables if rows]
    size = (5.5 * len(panels), 5)
    figure = import_extra("matplotlib.figure", "plot").Figure(size, layout="constrained")
    for place, (draw, rows) in enumerate(panels, 1):
        draw(rows, ax=figure.add_subplot(1, len(panels), place))
    with written_whole(path) as temporary:
        figure.savefig(temporary)
