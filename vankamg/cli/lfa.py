"""vankamg lfa: a smoother's stencil, weight and predicted factors."""

import argparse
import ast
from pathlib import Path
from typing import Any

import vankamg as vm

from ..lfa.exact import bracketed
from ..rates import NAMED, split_sweeps
from ..smoothers import Smoother, is_coloured, is_coupled, stencil_entries, with_omega
from . import options, slices
from .outputs import check_destinations, print_json

_COARSE_OPERATORS = ("galerkin", "rediscretized")
_PATCH, _OPERATOR = "[(0,0), (0,1), (1,0)]", "{-1: -1, 0: 2.5, 1: -1}"
_WEIGHTS = "a mapping of offset to weight, or nested lists centred on the point"
_STENCIL = "[[0,1,0], [1,6,1], [0,1,0]]"
_NAMED = NAMED | {"cell": vm.Vanka("cell")}
_NO_LINE_STENCIL = "none: M is the inverse of the operator on each line"
_NO_CELL_STENCIL = "none: each patch couples a pressure and the velocities round it"


def add_parser(subparsers: Any) -> None:
    command = options.add_command(
        subparsers,
        "lfa",
        run,
        summary="a smoother's stencil, omega and predicted convergence factors",
        description="""
            Local Fourier analysis of one smoother, on the Laplacian, on an operator of your own,
            or on staggered Stokes flow.
            """,
        examples=f"""
            vankamg lfa element --ndim 2
            vankamg lfa jacobi --ndim 3 --spacing 1 1 2 --omega 0.9 --json
            vankamg lfa line-1 --spacing 10 1
            vankamg lfa --patch "{_PATCH}" --plot l-shape.png
            vankamg lfa --stencil "{_STENCIL}"
            vankamg lfa vertex --operator "{_OPERATOR}"
            vankamg lfa mass --braess-sarazin --ndim 3
            vankamg lfa cell --shift 10
            """,
    )
    add = command.one_of().add
    text = (
        "one of %(choices)s. element and vertex are the Vanka patches; line is zebra, along each "
        "axis in turn unless one is added; cell is Vanka's patch for Stokes flow (default: element)"
    )
    add("SMOOTHER", text, nargs="?", choices=list(_NAMED))
    add("--patch OFFSETS", "the offsets of any other Vanka patch")
    add("--stencil WEIGHTS", f"M itself, as {_WEIGHTS}")
    add = command.add
    add("-d --ndim", "default: as the other options imply, or 2", type=int, choices=[1, 2, 3])
    add("--omega W", "default: the best for smoothing", type=float)
    add("--braess-sarazin", "analyse Stokes flow, with the smoother inside Braess-Sarazin")
    text = "how Braess-Sarazin solves for the pressure (default: one sweep of jacobi)"
    add("--schur", text, choices=["jacobi", "exact"])
    add("--schur-omega W", "the weight of that sweep (default: the best for smoothing)", type=float)
    text = "the grid spacing, or one for each axis (default: 1)"
    add("--spacing H...", text, action=options.per_axis(options.positive))
    text = "add C u; it may be complex, as in --shift=-0.4+0.2j"
    add("--shift C", text, type=complex, default=0.0)
    add("--operator WEIGHTS", f"A, as {_WEIGHTS}")
    text = "sweeps per cycle, before and after together (default: 1 2 3 4)"
    add("--sweeps N...", text, action=options.per_axis(options.whole(1)), default=(1, 2, 3, 4))
    text = "analyse only this one (default: both, but Stokes flow is always rediscretized)"
    add("--coarse-operator", text, choices=_COARSE_OPERATORS)
    add("--plot FILE", "draw the first two-grid cycle, and the smoother", type=Path)
    add("--json", "print the report as JSON")


def run(args: argparse.Namespace) -> int:
    check_destinations(args)
    smoother = _NAMED[args.smoother or "element"]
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
    smoother = _wrapped(with_omega(smoother, args.omega), args)
    ndim = args.ndim or _implied_ndim(offsets, args.spacing)
    spacing = options.one_or_each(args.spacing, "--spacing", ndim, default=1.0)
    keywords = {"spacing": spacing, "shift": args.shift, "operator": operator}
    possible = ("rediscretized",) if is_coupled(smoother) else _COARSE_OPERATORS
    coarse_operators = [args.coarse_operator] if args.coarse_operator else possible
    name = args.patch or args.stencil or args.smoother or "element"

    best = vm.lfa.optimal_omega(smoother, ndim, **keywords)
    report = {
        "smoother": name + " inside Braess-Sarazin" * args.braess_sarazin,
        "ndim": ndim,
        **_stencil_report(smoother, ndim, keywords),
        "omega": smoother.omega or best,
        "optimal_omega": best,
        **_schur_report(smoother, ndim, spacing, args.shift),
        "smoothing_factor": vm.lfa.smoothing_factor(smoother, ndim, **keywords),
        "sweeps": list(args.sweeps),
        "two_grid_factors": {
            coarse: [
                vm.lfa.two_grid_factor(smoother, ndim, split_sweeps(count), coarse, **keywords)
                for count in args.sweeps
            ]
            for coarse in coarse_operators
        },
    }
    if args.plot:
        cycle = {"sweeps": split_sweeps(args.sweeps[0]), "coarse_operator": coarse_operators[0]}
        title = f"{report['smoother']} in {ndim}D: sweeps {cycle['sweeps']}, {coarse_operators[0]}"
        _draw(args.plot, title, smoother, ndim, keywords, cycle)
    (print_json if args.json else _print_report)(report)
    return 0


def _wrapped(smoother: Smoother, args: argparse.Namespace) -> Smoother:
    if not args.braess_sarazin:
        if args.schur or args.schur_omega is not None:
            raise ValueError(
                "--schur and --schur-omega are for Braess-Sarazin; add --braess-sarazin."
            )
        return smoother
    if is_coupled(smoother):
        raise ValueError(
            "cell already couples the velocities and the pressure. Leave --braess-sarazin out, or "
            "name a scalar smoother such as element."
        )
    if is_coloured(smoother):
        raise ValueError(
            f"{args.smoother} takes two colours in turn, but --braess-sarazin needs an additive "
            "smoother, such as element or line-jacobi."
        )
    if args.schur == "exact" and args.schur_omega is not None:
        raise ValueError("--schur exact takes no weight; leave --schur-omega out.")
    return vm.BraessSarazin(smoother, args.schur_omega, args.schur or "jacobi")


def _stencil_report(smoother: Smoother, ndim: int, keywords: dict[str, Any]) -> dict[str, Any]:
    inner = smoother.inner if isinstance(smoother, vm.BraessSarazin) else smoother
    if is_coupled(inner) or isinstance(inner, vm.Line):
        return {
            "stencil": _NO_CELL_STENCIL if is_coupled(inner) else _NO_LINE_STENCIL,
            "weights": [],
        }
    weights = [_entry(*each) for each in vm.lfa.stencil(inner, ndim, **keywords).items()]
    return {"stencil": _stencil_text(inner, ndim, keywords), "weights": weights}


def _schur_report(smoother: Smoother, ndim: int, spacing: Any, shift: float) -> dict[str, Any]:
    if not isinstance(smoother, vm.BraessSarazin):
        return {}
    best = None
    if smoother.schur != "exact":
        best = vm.lfa.optimal_schur_omega(smoother, ndim, spacing=spacing, shift=shift)
    return {
        "schur": smoother.schur,
        "schur_omega": smoother.schur_omega or best,
        "optimal_schur_omega": best,
    }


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


def _stencil_text(smoother: Smoother, ndim: int, keywords: dict[str, Any]) -> str:
    """Return a stencil in fractions where they exist and are short, or else in decimals."""
    rounded = vm.lfa.stencil(smoother, ndim, **keywords)
    is_real = not any(isinstance(weight, complex) for weight in rounded.values())
    if is_real and not isinstance(smoother, vm.Optimal) and len(rounded) <= 125:
        exact = str(vm.lfa.stencil(smoother, ndim, exact=True, **keywords))
        if max(map(len, exact.split())) <= 8:
            return exact
    return bracketed({offset: f"{weight:.5g}" for offset, weight in rounded.items()})


def _print_report(report: dict[str, Any]) -> None:
    lines = {
        "smoother": f"{report['smoother']}, {report['ndim']}D",
        "stencil": report["stencil"].replace(" | ", " |\n" + " " * 26),
        "omega": _weight_text(report["omega"], report["optimal_omega"]),
    }
    if "schur" in report:
        weights = report["schur_omega"], report["optimal_schur_omega"]
        is_exact = report["schur"] == "exact"
        lines["Schur omega"] = "none: solved exactly" if is_exact else _weight_text(*weights)
    lines |= {
        "smoothing factor": f"{report['smoothing_factor']:.3f}",
        "sweeps": " ".join(f"{count:<7}" for count in report["sweeps"]),
    }
    for coarse, factors in report["two_grid_factors"].items():
        lines[f"two-grid, {coarse}"] = " ".join(f"{factor:<7.3f}" for factor in factors)
    for name, text in lines.items():
        print(f"{name:<25}{text}".rstrip())


def _weight_text(weight: float, best: float) -> str:
    return f"{weight:.4f}" + ("" if weight == best else f" (default: {best:.4f})")


def _draw(
    path: Path, title: str, smoother: Smoother, ndim: int, keywords: dict, cycle: dict
) -> None:
    with slices.new_figure(path, (10, 8)) as figure:
        figure.suptitle(title)
        axes = figure.subplots(2, 2).ravel()
        vm.plot.eigenvalues(smoother, ndim, ax=axes[0], **keywords, **cycle)
        vm.plot.eigenvalue_map(smoother, ndim, ax=axes[1], **keywords, **cycle)
        vm.plot.factor_against_omega(smoother, ndim, ax=axes[2], **keywords, **cycle)
        vm.plot.amplification(smoother, ndim, ax=axes[3], **keywords)
