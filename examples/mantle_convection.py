"""Convection under a stagnant lid: cold rock is ten thousand times as viscous as hot rock.

Each step solves for the flow that buoyancy drives, carries the temperature along it, and lets that
diffuse. It saves mantle_convection.png.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import map_coordinates

import vankamg as vm

shape, extent, rayleigh, dt = (128, 64), (2.0, 1.0), 1e7, 1e-4
hot_floor = ["neumann", (vm.Dirichlet(1.0), vm.Dirichlet(0.0))]
heat = vm.Multigrid(vm.Poisson(shape, None, "cell", hot_floor, shift=1 / dt, extent=extent))
x, z = np.meshgrid(*heat.problem.coordinates, indexing="ij")
T = np.minimum(0.85, 4 * (1 - z + 0.03 * np.cos(2 * np.pi * x) + 0.02 * np.cos(3.5 * np.pi * x)))

flow = None
for _ in range(60):
    mantle = vm.Stokes(shape, bc="slip", viscosity=1e4 ** (1 - T), extent=extent)
    flow = vm.Multigrid(mantle).solve([0.0, rayleigh * T], u0=flow, rtol=1e-4)
    u, w = flow.velocity(0), flow.velocity(1)
    velocity = np.array([u[:-1] + u[1:], w[:, :-1] + w[:, 1:]]) / 2
    upstream = np.indices(shape) - velocity * dt / mantle.spacing[0]
    T = heat.solve(map_coordinates(T, upstream, order=1, mode="nearest") / dt).u

print(
    f"The last flow took {flow.iterations} iterations; its top speed is {abs(velocity).max():.0f}."
)
figure, axes = plt.subplots(figsize=(8, 3.8), layout="constrained")
figure.colorbar(
    axes.pcolormesh(x, z, T, cmap="inferno", vmin=0.5), label="Temperature", extend="min"
)
axes.streamplot(x.T, z.T, *velocity.transpose(0, 2, 1), color="steelblue", linewidth=0.6)
axes.set(aspect="equal", xlabel="x", ylabel="z", title="Convection under a stiff, cold lid")
figure.savefig("mantle_convection.png", dpi=90)
