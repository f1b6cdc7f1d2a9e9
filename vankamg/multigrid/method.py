"""A multigrid method, in the words of `Multigrid`'s arguments."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..smoothers import Smoother


class Request(NamedTuple):
    """A request is what the caller asked for. None and "auto" leave the choice open."""

    smoother: Smoother | None = None
    cycle: str | None = None
    sweeps: tuple[int, int] | None = None
    levels: int | None = None
    coarse_operator: str = "auto"
    accel: str | None = "auto"
    chebyshev: bool | None = None
    sharpen: bool | None = None
    precision: str = "auto"
    coarsening: str = "auto"

    def require_free_coarsening(self, what: str) -> None:
        """Raise if it asks for full coarsening, which `what` cannot have."""
        if self.coarsening == "full":
            raise ValueError(
                f"coarsening='full' is for boxes and stencils, and this is {what}. Leave it out."
            )

    def resolved(self, textbook_sweeps: tuple[int, int]) -> Request:
        """Return the request with the textbook's choices filled in, if it asks for those.

        A smoother that is named alone gets the fastest cycle for it. With a weight or any other
        option of the cycle, it is the textbook method.
        """
        others = (self.cycle, self.sweeps, self.levels, self.coarse_operator, self.accel)
        is_alone = others == (None, None, None, "auto", "auto")
        if self.smoother is None or (is_alone and self.smoother.omega is None):
            return self
        return self._replace(
            sweeps=self.sweeps or textbook_sweeps,
            accel="cg" if self.accel == "auto" else self.accel,
            chebyshev=bool(self.chebyshev),
            sharpen=bool(self.sharpen),
        )


@dataclass(frozen=True)
class Method:
    """A method is a request with every choice made. `smoother=None` is Gauss-Seidel."""

    smoother: Smoother | None
    cycle: str
    sweeps: tuple[int, int]
    levels: int | None
    coarse_operator: str
    accel: str | None
    chebyshev: bool = False
    sharpen: bool = False
    precision: str = "double"
    coarsening: str = "auto"

    @property
    def is_symmetric(self) -> bool:
        """Whether the post-sweeps must mirror the pre-sweeps."""
        return self.accel == "cg"

    @property
    def dtype(self) -> type:
        return np.float32 if self.precision == "single" else np.float64

    def as_stationary(self) -> Method:
        """Return the cycle whose factor is predicted and measured."""
        return replace(self, accel=None, precision="double")

    def as_preconditioner(self) -> Method:
        """Return the nearest method whose cycle is linear and symmetric to rounding."""
        each_way = (sum(self.sweeps) + 1) // 2
        cycle = "V" if self.cycle == "V" else "W"
        stationary = self.as_stationary()
        return replace(
            stationary, cycle=cycle, sweeps=(each_way, each_way), accel="cg", sharpen=False
        )

    def __str__(self) -> str:
        driver = {None: "as a stationary iteration", "cg": "in CG", "gcr": "in GCR"}
        driver["direct"] = "but solve() goes by a direct method"
        parts = [
            f"{self.cycle}{self.sweeps} cycles",
            driver[self.accel],
            f"{self.coarse_operator} coarse operators",
            "Chebyshev weights" if self.chebyshev else "constant weights",
            *["sharpened corrections"] * self.sharpen,
            *["full coarsening"] * (self.coarsening == "full"),
            f"{self.precision} precision",
        ]
        return ", ".join(parts)


def chebyshev_weights(low: float, high: float, count: int) -> list[float]:
    """Return the weights of sweeps that best damp the eigenvalues of M A from `low` to `high`."""
    roots = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    return (2 / (high + low + (high - low) * roots)).tolist()
