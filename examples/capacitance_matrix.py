"""Three round wires in a grounded box, of which one floats. Writes capacitance_matrix.png.

Each solve raises one wire to 1 V, and the charges on all three are a column of the matrix. A
floating wire takes whichever voltage leaves it with no charge.
"""

import matplotlib.pyplot as plt
import numpy as np

import vankamg as vm

wires = [(0.7, 1.0, 0.15), (1.4, 1.2, 0.3), (2.3, 0.9, 0.15)]  # x, y and radius


def distances(x, y):
    return np.array([np.hypot(x - across, y - up) - radius for across, up, radius in wires])


box = vm.Poisson((300, 200), extent=(3, 2), fixed=vm.LevelSet(lambda *at: distances(*at).min(0)))
solver, (x, y) = vm.Multigrid(box), np.meshgrid(*box.coordinates, indexing="ij")


def at_voltages(volts):
    return solver.solve(0.0, fixed_values=lambda *at: volts[distances(*at).argmin(0)])


def charges(solution):
    return [solution.outflow(inside) for inside in distances(x, y) <= 0]


matrix = np.array([charges(at_voltages(volts)) for volts in np.eye(3)])
volts = np.array([1.0, 0.0, -1.0])
volts[1] = -matrix[1] @ volts / matrix[1, 1]
solution = at_voltages(volts)
print(f"capacitances per length, over the permittivity:\n{matrix.round(3)}")
print(f"the middle wire floats at {volts[1]:.4f} V, with a charge of {charges(solution)[1]:.0e}")

figure, panel = plt.subplots(figsize=(5.4, 3.2), layout="constrained")
filled = panel.contourf(x, y, solution.u, np.linspace(-1.05, 1.05, 22), cmap="RdBu_r")
panel.contour(x, y, distances(x, y).min(0), [0], colors="k")
panel.set(aspect="equal", title="potential, with the middle wire floating")
figure.colorbar(filled, shrink=0.8, ticks=[-1, 0, 1])
figure.savefig("capacitance_matrix.png", dpi=80)
