"""Three round wires in a grounded box, of which one floats. Writes capacitance_matrix.png."""

import matplotlib.pyplot as plt
import numpy as np

import vankamg as vm


def wire(across, up, radius):
    return vm.LevelSet(lambda x, y: np.hypot(x - across, y - up) - radius)


shapes = [wire(0.7, 1.0, 0.15), wire(1.4, 1.2, 0.3), wire(2.3, 0.9, 0.15)]
conditions = [vm.Dirichlet(1.0), vm.Floating(), vm.Dirichlet(-1.0)]
wires = list(map(vm.Body, shapes, conditions))
box = vm.Poisson((300, 200), extent=(3, 2), bodies=wires)
solver = vm.Multigrid(box)
solution = solver.solve(0.0)
print(f"capacitances per length, over the permittivity:\n{solver.capacitance().round(3)}")
print(f"the middle wire floats at {solution.at([1.4, 1.2]):.4f} V")
print("the charges are", np.round([solution.outflow(each) for each in wires], 4))

x, y = np.meshgrid(*box.coordinates, indexing="ij")
figure, panel = plt.subplots(figsize=(5.4, 3.2), layout="constrained")
filled = panel.contourf(x, y, solution.u, np.linspace(-1.05, 1.05, 22), cmap="RdBu_r")
for shape in shapes:
    panel.contour(x, y, shape.phi(x, y), [0], colors="k")
panel.set(aspect="equal", title="potential, with the middle wire floating")
figure.colorbar(filled, shrink=0.8, ticks=[-1, 0, 1])
figure.savefig("capacitance_matrix.png", dpi=80)
