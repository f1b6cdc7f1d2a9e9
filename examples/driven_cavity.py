"""Slow flow under a sliding lid, and Moffatt's eddies in a corner. Writes driven_cavity.png."""

import matplotlib.pyplot as plt
import numpy as np

import vankamg as vm

n = 1600
problem = vm.Stokes((n, n), spacing=1 / n, bc=["noslip", ("noslip", vm.Velocity((1.0, 0.0)))])
flow = vm.Multigrid(problem).solve(rtol=1e-13)  # the second eddy is 1e-9 of the main one

# The stream function, at the cells' corners.
stream = np.pad(np.cumsum(flow.velocity(0), axis=1) / n, ((0, 0), (1, 0)))
print(f"{flow.iterations} steps; the stream function peaks at {-stream.min():.5f}")

figure, panels = plt.subplots(1, 3, figsize=(9.6, 3.4), layout="constrained")
titles = ("the lid moves to the right", "the first eddy", "the second eddy")
levels = np.geomspace(1e-13, 0.1, 37)
for panel, title, cells in zip(panels, titles, (n, n // 8, n // 100), strict=True):
    x, corner = np.arange(cells + 1) / n, stream[: cells + 1, : cells + 1].T
    shown = levels[levels > 1e-6 * np.abs(corner).max()]
    for sign, colour in ((-1, "C0"), (1, "C3")):
        panel.contour(x, x, sign * corner, shown, colors=colour, linewidths=0.7)
    panel.set(title=title, aspect="equal")
figure.savefig("driven_cavity.png", dpi=90)
