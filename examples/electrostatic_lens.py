"""An einzel lens in r-z: three rings, the middle one charged. Writes electrostatic_lens.png."""

import matplotlib.pyplot as plt
import numpy as np

import vankamg as vm


def ring(centre):
    return vm.LevelSet(lambda r, z: np.hypot(r - 1, z - centre) - 0.3)


middle, outer = ring(0.0), ring(-1.2) | ring(1.2)

# The cells are fine at the lens, and grow towards walls that are far away.
r_edges, z_edges = np.sinh(np.linspace(0, 3, 121)), np.sinh(np.linspace(-3, 3, 241))
problem = vm.Poisson(
    (120, 240),
    spacing=(np.diff(r_edges), np.diff(z_edges)),
    origin=(0, z_edges[0]),
    geometry="axisymmetric",
    centering="cell",
    bc=[("neumann", "dirichlet"), "dirichlet"],
    bodies=[vm.Body(middle, vm.Dirichlet(1.0)), vm.Body(outer, "dirichlet")],
)
solution = vm.Multigrid(problem).solve(0.0)
print(solution, f"\nThe potential on the axis peaks at {solution.u[0].max():.4f}")

r, z = problem.coordinates
figure, panel = plt.subplots(figsize=(5.4, 3.2), layout="constrained")
for side in (r, -r):
    side[0] = 0  # so that the two halves meet
    filled = panel.contourf(z, side, solution.u, np.linspace(0, 1.0001, 21), cmap="magma")
    panel.contourf(z, side, (middle | outer).phi(r[:, None], z), [-1, 0], colors="silver")
panel.set(xlim=(-3, 3), ylim=(-2, 2), aspect="equal", xlabel="z", ylabel="r", title="potential")
figure.colorbar(filled, ticks=[0, 0.5, 1], format="%.1f")
figure.savefig("electrostatic_lens.png", dpi=80)
