"""Pictures of the Fourier analysis and of convergence. They need the extra `vankamg[plot]`.

Each function draws on the Matplotlib axes `ax`, or on a new pyplot figure, and returns the axes.
`smoother`, `ndim` and any further `options` go to the function of `vankamg.lfa` that it names.
Stokes flow has several values at each frequency, and the maps show the largest.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from . import lfa
from .extras import import_extra
from .lfa.analysis import Spectrum
from .smoothers import Smoother, with_omega

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .rates import Rate, Speed

__all__ = [
    "amplification",
    "eigenvalue_map",
    "eigenvalues",
    "factor_against_omega",
    "ranking",
    "rates",
    "residuals",
]

_ANGLE_TICKS = (
    np.linspace(-np.pi, np.pi, 5),
    [r"$-\pi$", r"$-\pi/2$", "$0$", r"$\pi/2$", r"$\pi$"],
)


def eigenvalues(smoother: Smoother, ndim: int, *, ax: Axes | None = None, **options: Any) -> Axes:
    """Plot `lfa.two_grid_eigenvalues` of the arguments in the complex plane, with their radius."""
    values = lfa.two_grid_eigenvalues(smoother, ndim, **options).values.ravel()
    radius = np.abs(values).max()
    circle = radius * np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    ax = _axes(ax)
    ax.plot(values.real, values.imag, ".", markersize=3, rasterized=True)
    ax.plot(circle.real, circle.imag, "--", color="grey", label=f"radius {radius:.2g}")
    ax.set(title="Two-grid eigenvalues", xlabel="real part", ylabel="imaginary part")
    ax.set_aspect("equal")
    ax.legend(loc="upper right")
    return ax


def eigenvalue_map(
    smoother: Smoother, ndim: int, *, ax: Axes | None = None, **options: Any
) -> Axes:
    """Plot the moduli of `lfa.two_grid_eigenvalues` of the arguments over the frequencies."""
    spectrum = lfa.two_grid_eigenvalues(smoother, ndim, **options)
    return _frequency_map(spectrum, ndim, "Size of the two-grid eigenvalues", ax)


def amplification(smoother: Smoother, ndim: int, *, ax: Axes | None = None, **options: Any) -> Axes:
    """Plot the moduli of `lfa.amplification` of the arguments. Dashes enclose low frequencies."""
    spectrum = lfa.amplification(smoother, ndim, **options)
    return _frequency_map(spectrum, ndim, "Amplification by one sweep", ax)


def factor_against_omega(
    smoother: Smoother,
    ndim: int,
    *,
    omegas: Sequence[float] | np.ndarray | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Plot `lfa.two_grid_factor` of the arguments, and the smoothing factor, against omega.

    `omegas` are the weights to try, by default round the optimal one. For Braess-Sarazin they are
    the inner smoother's, and a `schur_omega` of None follows them.
    """
    operator = {key: options[key] for key in options.keys() & {"spacing", "shift", "operator"}}
    best = lfa.optimal_omega(smoother, ndim, **operator)
    omegas = best * np.linspace(0.4, 1.6, 37) if omegas is None else omegas
    weighted = [with_omega(smoother, omega) for omega in omegas]
    smoothing = [lfa.smoothing_factor(each, ndim, **operator) for each in weighted]
    two_grid = [lfa.two_grid_factor(each, ndim, **options) for each in weighted]
    ax = _axes(ax)
    ax.plot(omegas, two_grid, label="two-grid factor")
    ax.plot(omegas, smoothing, "--", label="smoothing factor")
    ax.axvline(best, color="grey", linestyle=":", label=rf"$\omega$ = {best:.3f}")
    ax.set(title="Factors against the weight", xlabel=r"$\omega$", ylabel="factor", ylim=(0, None))
    ax.legend()
    return ax


def residuals(
    solution: Any, factor: float | None = None, *, label: str = "measured", ax: Axes | None = None
) -> Axes:
    """Plot the residual history of `solution`, or a list of norms, under the legend `label`.

    A convergence `factor` adds a line of that slope. `solver.predicted_factor()` is the slope of
    the stationary iteration, which `accel=None` gives.
    """
    norms = np.asarray(getattr(solution, "residuals", solution), dtype=float)
    if norms.ndim != 1 or not norms.size:
        raise ValueError(f"solution has residuals of shape {norms.shape}; give one per iteration.")
    if factor is not None and not 0 <= factor < np.inf:
        raise ValueError(f"factor is {factor}; give a convergence factor, 0 or more, or None.")
    steps = np.arange(len(norms))
    ax = _axes(ax)
    (line,) = ax.plot(steps, norms, "o", markersize=4, label=label)
    if factor:
        # Anchored at the end, because the first cycles do better than the asymptotic factor.
        slope = norms[-1] * factor ** (steps - steps[-1])
        ax.plot(steps, slope, "--", color=line.get_color(), label=f"predicted slope {factor:.3f}")
    ax.set(xlabel="iteration", ylabel="residual norm", yscale="log" if norms.any() else "linear")
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax


def rates(rows: Sequence[Rate], *, ax: Axes | None = None) -> Axes:
    """Plot measured against predicted factors, for `rows` from `vankamg.rates.compare`."""
    ax = _axes(ax)
    ax.axline((0, 0), slope=1, color="grey", linewidth=0.8)
    for cycle, marker in zip(dict.fromkeys(row.cycle for row in rows), "ox+^", strict=False):
        points = np.array([(row.predicted, row.measured) for row in rows if row.cycle == cycle])
        ax.plot(*points.T, marker, fillstyle="none", label=cycle)
    ax.set(title="Convergence factors", xlabel="predicted", ylabel="measured", aspect="equal")
    if rows:
        ax.legend(title="cycle")
    return ax


def ranking(rows: Sequence[Speed], *, ax: Axes | None = None) -> Axes:
    """Plot each smoother's time per digit of accuracy, for `rows` from `vankamg.rates.rank`."""
    ax = _axes(ax)
    names = [f"{row.ndim}D {row.smoother}{', tuned' * row.tuned}" for row in rows]
    ax.barh(names, [row.ns_per_digit for row in rows], color=[f"C{row.ndim - 1}" for row in rows])
    ax.yaxis.set_inverted(True)
    ax.set(title="Time per digit of accuracy", xlabel="ns per unknown (less is better)")
    return ax


def _frequency_map(spectrum: Spectrum, ndim: int, title: str, ax: Axes | None) -> Axes:
    angles, sizes = spectrum.angles, np.abs(spectrum.values)
    sizes = sizes.max(axis=tuple(range(ndim, sizes.ndim)))
    if sizes.ndim == 3:
        sizes, title = sizes[:, :, len(angles) // 2], rf"{title}, $\theta_3 \approx 0$"
    ax = _axes(ax)
    if sizes.ndim == 1:
        ax.plot(angles, sizes, ".")
        for edge in (-np.pi / 2, np.pi / 2):
            ax.axvline(edge, color="grey", linestyle="--")
        ax.set(xlabel=r"$\theta$", ylabel="size", ylim=(0, None))
    else:
        image = ax.imshow(sizes.T, origin="lower", extent=(-np.pi, np.pi, -np.pi, np.pi), vmin=0)
        ax.figure.colorbar(image, ax=ax)
        corners = np.pi / 2 * np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]])
        ax.plot(*corners, "--", color="white", linewidth=1)
        ax.set(xlabel=r"$\theta_1$", ylabel=r"$\theta_2$")
        ax.set_yticks(*_ANGLE_TICKS)
    ax.set_xticks(*_ANGLE_TICKS)
    ax.set_title(title)
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        return import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    return ax
