"""vankamg lfa: a smoother's stencil, weight and predicted factors."""

import argparse
import ast
from pathlib import Path
from typing import Any

import vankamg as vm

from ..extras import import_extra
from ..files.atomic import written_whole
from ..lfa.exact import bracketed
from ..lfa.method import with_omega
from ..rates import NAMED, split_sweeps
from ..smoothers import Smoother, stencil_entries
from . import grid_options, slices
from .outputs import print_json

_COARSE_OPERATORS = ("galerkin", "rediscretized")
_PATCH, _OPERATOR = "[(0,0), (0,1), (1,0)]", "{-1: -1, 0: 2.5, 1: -1}"
_WEIGHTS = "a mapping of offset to weight, or nested lists centred on the point"
_STENCIL = "[[0,1,0], [1,6,1], [0,1,0]]"
_NO_STENCIL = "none: M is the inverse of the operator on each line"


def add_parser(subparsers: Any) -> None:
    parser = grid_options.add_command(
        subparsers,
        "lfa",
        summary="a smoother's stencil, omega and predicted convergence factors",
        description="""
            Local Fourier analysis of one smoother, on the Laplacian or on an operator of your own.
            """,
        examples=f"""
            vankamg lfa element --ndim 2
            vankamg lfa jacobi --ndim 3 --spacing 1 1 2 --omega 0.9 --json
            vankamg lfa line-1 --spacing 10 1
            vankamg lfa --patch "{_PATCH}" --plot l-shape.png
            vankamg lfa --stencil "{_STENCIL}"
            vankamg lfa vertex --operator "{_OPERATOR}"
            """,
    )
    which = parser.add_mutually_exclusive_group()
    which.add_argument(
        "smoother",
        nargs="?",
        choices=list(NAMED),
        metavar="NAME",
        help="one of %(choices)s. element and vertex are the Vanka patches; line is zebra, along "
        "each axis in turn unless one is added (default: element)",
    )
    which.add_argument("--patch", metavar="OFFSETS", help="the offsets of any other Vanka patch")
    which.add_argument("--stencil", metavar="WEIGHTS", help=f"M itself, as {_WEIGHTS}")
    parser.add_argument(
        "-d",
        "--ndim",
        type=int,
        choices=[1, 2, 3],
        help="default: as the other options imply, or 2",
    )
    parser.add_argument("--omega", type=float, help="default: the best for smoothing")
    grid_options.add_spacing(parser)
    parser.add_argument(
        "--shift",
        type=complex,
        default=0.0,
        metavar="C",
        help="add C u; it may be complex, as in --shift=-0.4+0.2j",
    )
    parser.add_argument("--operator", metavar="WEIGHTS", help=f"A, as {_WEIGHTS}")
    parser.add_argument(
        "--sweeps",
        **grid_options.per_axis(grid_options.whole(1)),
        default=(1, 2, 3, 4),
        metavar="N",
        help="sweeps per cycle, before and after together (default: 1 2 3 4)",
    )
    parser.add_argument(
        "--coarse-operator", choices=_COARSE_OPERATORS, help="analyse only this one (default: both)"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the first two-grid cycle, and the smoother"
    )
    parser.add_argument("--json", action="store_true", help="print the report as JSON")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    if args.plot:
        slices.check_picture(args.plot, ())
    smoother = NAMED[args.smoother or "element"]
    patch = _literal(args.patch, "--patch", list | tuple, _PATCH)
    weights = _literal(args.stencil, "--stencil", dict | list | tuple, _STENCIL)
    operator = _literal(args.operator, "--operator", dict | list | tuple, _OPERATOR)
    offsets = patch
    if patch is not None:
        smoother = vm.Vanka(patch)
    elif weights is not None:
        smoother = vm.Stencil(weights)
        offsets = smoother.weights
    elif operator is not None:
        offsets = stencil_entries(operator, "--operator")
    smoother = with_omega(smoother, args.omega)
    ndim = args.ndim or _implied_ndim(offsets, args.spacing)
    spacing = grid_options.one_or_each(args.spacing, "--spacing", ndim, default=1.0)
    options = {"spacing": spacing, "shift": args.shift, "operator": operator}
    coarse_operators = [args.coarse_operator] if args.coarse_operator else _COARSE_OPERATORS

    best = vm.lfa.optimal_omega(smoother, ndim, **options)
    stencil = {} if isinstance(smoother, vm.Line) else vm.lfa.stencil(smoother, ndim, **options)
    report = {
        "smoother": args.patch or args.stencil or args.smoother or "element",
        "ndim": ndim,
        "stencil": _stencil_text(smoother, ndim, options) if stencil else _NO_STENCIL,
        "weights": [_entry(*each) for each in stencil.items()],
        "omega": smoother.omega or best,
        "optimal_omega": best,
        "smoothing_factor": vm.lfa.smoothing_factor(smoother, ndim, **options),
        "sweeps": list(args.sweeps),
        "two_grid_factors": {
            coarse: [
                vm.lfa.two_grid_factor(smoother, ndim, split_sweeps(count), coarse, **options)
                for count in args.sweeps
            ]
            for coarse in coarse_operators
        },
    }
    if args.plot:
        cycle = {"sweeps": split_sweeps(args.sweeps[0]), "coarse_operator": coarse_operators[0]}
        title = f"{report['smoother']} in {ndim}D: sweeps {cycle['sweeps']}, {coarse_operators[0]}"
        _draw(args.plot, title, smoother, ndim, options, cycle)
    (print_json if args.json else _print_report)(report)
    return 0


def _entry(offset: tuple[int, ...], weight: complex) -> dict[str, Any]:
    imaginary = {"imaginary": weight.imag} if isinstance(weight, complex) else {}
    return {"offset": list(offset), "weight": weight.real, **imaginary}


def _literal(text: str | None, flag: str, kind: Any, example: str) -> Any:
    if text is None:
        return None
    try:
        value = ast.literal_eval(text.strip())
    except (ValueError, SyntaxError, TypeError):
        value = None
    if not isinstance(value, kind):
        raise ValueError(f'{flag} is {text!r}; write it like "{example}".')
    return value


def _implied_ndim(offsets: Any, spacing: tuple[float, ...] | None) -> int:
    if offsets:
        first = next(iter(offsets))
        return len(first) if isinstance(first, tuple | list) else 1
    return len(spacing) if spacing and len(spacing) > 1 else 2


def _stencil_text(smoother: Smoother, ndim: int, options: dict[str, Any]) -> str:
    """In fractions where they exist and are short enough to read."""
    rounded = vm.lfa.stencil(smoother, ndim, **options)
    is_real = not any(isinstance(weight, complex) for weight in rounded.values())
    if is_real and not isinstance(smoother, vm.Optimal) and len(rounded) <= 125:
        exact = str(vm.lfa.stencil(smoother, ndim, exact=True, **options))
        if max(map(len, exact.split())) <= 8:
            return exact
    return bracketed({offset: f"{weight:.5g}" for offset, weight in rounded.items()})


def _print_report(report: dict[str, Any]) -> None:
    omega, best = report["omega"], report["optimal_omega"]
    lines = {
        "smoother": f"{report['smoother']}, {report['ndim']}D",
        "stencil": report["stencil"].replace(" | ", " |\n" + " " * 26),
        "omega": f"{omega:.4f}" + ("" if omega == best else f" (default: {best:.4f})"),
        "smoothing factor": f"{report['smoothing_factor']:.3f}",
        "sweeps": " ".join(f"{count:<7}" for count in report["sweeps"]),
    }
    for coarse, factors in report["two_grid_factors"].items():
        lines[f"two-grid, {coarse}"] = " ".join(f"{factor:<7.3f}" for factor in factors)
    for name, text in lines.items():
        print(f"{name:<25}{text}".rstrip())


def _draw(
    path: Path, title: str, smoother: Smoother, ndim: int, options: dict, cycle: dict
) -> None:
    figure = import_extra("matplotlib.figure", "plot").Figure((10, 8), layout="constrained")
    figure.suptitle(title)
    axes = figure.subplots(2, 2).ravel()
    vm.plot.eigenvalues(smoother, ndim, ax=axes[0], **options, **cycle)
    vm.plot.eigenvalue_map(smoother, ndim, ax=axes[1], **options, **cycle)
    vm.plot.factor_against_omega(smoother, ndim, ax=axes[2], **options, **cycle)
    vm.plot.amplification(smoother, ndim, ax=axes[3], **options)
    with written_whole(path) as temporary:
        figure.savefig(temporary)
