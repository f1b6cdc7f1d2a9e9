"""Recover k from heads measured in four pumping tests. Writes recover_coefficient.png."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage, optimize

import vankamg as vm

shape, grid = (40, 40), {"extent": 1.0, "centering": "cell"}
x, y = np.meshgrid(*vm.Poisson(shape, **grid).coordinates, indexing="ij")


def bump(at_x, at_y, width):
    return np.exp(-((x - at_x) ** 2 + (y - at_y) ** 2) / width**2)


def smooth(field):
    """It keeps the guess plausible, and is its own transpose."""
    return ndimage.gaussian_filter(field.reshape(shape), 3)


def solver_for(log_k):
    return vm.Multigrid(vm.Poisson(shape, coefficient=np.exp(log_k), **grid))


truth = 1.2 * bump(0.35, 0.6, 0.15) - bump(0.68, 0.35, 0.15)
pumps = [1000 * bump(at_x, at_y, 0.05) for at_x in (0.2, 0.8) for at_y in (0.2, 0.8)]
wells = np.zeros(shape, bool)
wells[2::5, 2::5] = True
measured = [solver_for(truth).solve(f).u * wells for f in pumps]


def misfit(parameters):
    log_k = smooth(parameters)
    solver, total, by_k = solver_for(log_k), 0.0, 0.0
    for f, heads in zip(pumps, measured, strict=True):
        solution = solver.solve(f)
        excess = solution.u * wells - heads
        total += np.sum(excess**2) / 2
        by_k += solver.vjp(solution, excess).coefficient
    return total, smooth(by_k * np.exp(log_k)).ravel()


fit = optimize.minimize(
    misfit, np.zeros(x.size), jac=True, method="L-BFGS-B", options={"maxiter": 40}
)
found = smooth(fit.x)
print(f"log k is recovered to {np.linalg.norm(found - truth) / np.linalg.norm(truth):.0%}")

figure, panels = plt.subplots(1, 2, figsize=(5.4, 2.9), layout="constrained")
for panel, field, title in zip(
    panels, (truth, found), ("log k, and the wells", "recovered"), strict=True
):
    panel.pcolormesh(x, y, field, cmap="RdBu_r", vmin=-1.2, vmax=1.2)
    panel.set(aspect="equal", title=title, xticks=[], yticks=[])
panels[0].plot(x[wells], y[wells], "k.", markersize=2)
figure.savefig("recover_coefficient.png", dpi=80)
