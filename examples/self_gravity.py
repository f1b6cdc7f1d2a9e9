"""The potential of two stars in empty space, with G = 1. Writes self_gravity.png."""

import matplotlib.pyplot as plt
import numpy as np

import vankamg as vm

problem = vm.Poisson(
    (96, 64, 64), extent=(3, 2, 2), origin=(-1.5, -1, -1), centering="cell", bc="open"
)
x, y, z = np.meshgrid(*problem.coordinates, indexing="ij")
stars = [(1.0, np.hypot(x + 0.5, np.hypot(y, z))), (0.4, np.hypot(x - 0.8, np.hypot(y - 0.3, z)))]
density = sum(mass * np.exp(-((r / 0.15) ** 2)) for mass, r in stars) / (np.pi * 0.15**2) ** 1.5

potential = vm.Multigrid(problem).solve(-4 * np.pi * density).u
newton = -sum(mass / r[0, 0, 0] for mass, r in stars)
print(f"In a corner the potential is {potential[0, 0, 0]:.5f}; point masses give {newton:.5f}")

middle = np.s_[:, :, 32]
figure, panel = plt.subplots(figsize=(5.4, 3.4), layout="constrained")
panel.pcolormesh(x[middle], y[middle], np.sqrt(density[middle]), cmap="Oranges")
panel.contour(
    x[middle], y[middle], -potential[middle], np.geomspace(0.7, 5, 14), colors="k", linewidths=0.6
)
panel.set(aspect="equal", title="density, and equipotentials that ignore the walls")
figure.savefig("self_gravity.png", dpi=80)
