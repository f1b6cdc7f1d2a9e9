"""A plate, a wire and a dielectric in a grounded box. Writes electrodes.png."""

import matplotlib.pyplot as plt
import numpy as np

import vankamg as vm

shape, grid = (360, 240), {"extent": (3.0, 2.0), "centering": "cell"}
xs, ys = vm.Poisson(shape, **grid).coordinates
x, y = np.meshgrid(xs, ys, indexing="ij")
plate = (np.abs(x - 0.7) < 0.03) & (np.abs(y - 1) < 0.5)
wire = np.hypot(x - 2.3, y - 1) < 0.1
dielectric = np.hypot(x - 1.5, y - 1.2) < 0.3

solution = vm.solve(
    np.zeros(shape),
    coefficient=np.where(dielectric, 10.0, 1.0),
    bodies=[vm.Body(plate, vm.Dirichlet(1.0)), vm.Body(wire, vm.Dirichlet(-1.0))],
    **grid,
)
print(solution)

field = -np.array(np.gradient(solution.u, xs, ys))
figure, panel = plt.subplots(figsize=(5.4, 3.4), layout="constrained")
filled = panel.contourf(x, y, solution.u, np.linspace(-1, 1, 21), cmap="RdBu_r")
panel.streamplot(xs, ys, field[0].T, field[1].T, color="k", linewidth=0.5, arrowsize=0.6)
panel.contour(x, y, dielectric, [0.5], colors="g")
panel.set(aspect="equal", title="potential and field lines")
figure.colorbar(filled, shrink=0.8)
figure.savefig("electrodes.png", dpi=80)
