"""A DC resistivity survey of fifty sources, with a gradient. Writes resistivity_survey.png.

Each electrode in turn sends a current into the ground, and the others measure its potential. The
data come from ground with a buried conductor. For a uniform first guess, the gradient of the misfit
peaks just above it.
"""

import matplotlib.pyplot as plt
import numpy as np

import vankamg as vm

# Metres, with z down. No current crosses the surface, and the cells grow towards the far sides.
across, down = (
    np.diff(8 * np.sinh(np.linspace(-3, 3, 33))),
    np.diff(6 * np.sinh(np.linspace(0, 3, 17))),
)
uniform = vm.Poisson(
    (32, 32, 16),
    spacing=(across, across, down),
    origin=(-across.sum() / 2, -across.sum() / 2, 0),
    centering="cell",
    bc=["dirichlet", "dirichlet", ("neumann", "dirichlet")],
    coefficient=np.full((32, 32, 16), 0.01),
)
x, y, z = np.meshgrid(*uniform.coordinates, indexing="ij")
ore = (np.hypot(x - 4, y + 2) < 4) & (z > 2.5) & (z < 7)
truth = vm.Multigrid(uniform.replace(coefficient=np.where(ore, 0.2, 0.01)))
guess = vm.Multigrid(uniform)
electrodes = np.array([(a, b, 0) for a in np.linspace(-13.5, 13.5, 10) for b in range(-8, 9, 4)])

data, misfit, gradient = [], 0.0, 0.0
for index, electrode in enumerate(electrodes):
    current = uniform.source([electrode], 1.0)
    data.append(measured := truth.solve(current).at(electrodes))
    solution = guess.solve(current)
    errors = solution.at(electrodes) / measured - 1
    errors[index] = 0.0  # an electrode does not measure itself
    misfit += errors @ errors / 2
    by_u = uniform.source(electrodes, errors / measured) * uniform.volumes
    gradient += guess.vjp(solution, by_u).coefficient

print(f"the misfit is {misfit:.3f}")
print(f"reciprocity holds to {np.abs(data / np.transpose(data) - 1).max():.0e}")
descent = -gradient / uniform.volumes
figure, (plan, section) = plt.subplots(1, 2, figsize=(8.4, 2.9), layout="constrained")
row, depth = np.abs(y[0, :, 0] + 2).argmin(), np.abs(z[0, 0] - 4).argmin()
limit = descent[..., depth].max()
for panel, up, cut in ((plan, y, np.s_[..., depth]), (section, z, np.s_[:, row])):
    filled = panel.pcolormesh(
        x[cut], up[cut], descent[cut], cmap="RdBu_r", vmin=-limit, vmax=limit, shading="gouraud"
    )
    panel.contour(x[cut], up[cut], ore[cut], [0.5], colors="k")
plan.plot(*electrodes.T[:2], "k.", markersize=3)
plan.set(xlim=(-16, 16), ylim=(-11, 11), aspect="equal", xlabel="x", ylabel="y", title="4 m down")
section.set(
    xlim=(-16, 16), ylim=(14, 0.6), aspect="equal", xlabel="x", ylabel="z", title="at y = -2 m"
)
figure.colorbar(filled, ax=section, shrink=0.7, ticks=[0], label="more conductive →")
figure.savefig("resistivity_survey.png", dpi=80)
