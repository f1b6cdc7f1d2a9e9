"""A part from an STL file, heated throughout and cooled by a liquid. Writes cooled_part.png.

    python cooled_part.py [part.stl]

The file is in millimetres. Without one, this makes a ring. It needs `pip install trimesh rtree`.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import trimesh

import vankamg as vm

path = sys.argv[1] if len(sys.argv) > 1 else "ring.stl"
if len(sys.argv) < 2:
    trimesh.creation.torus(20, 9, 24, 12).export(path)
part = trimesh.load_mesh(path).apply_scale(1e-3)

step = part.extents.max() / 30
shape = np.ceil(part.extents / step).astype(int) + 2
grid = vm.Poisson(shape, step, "cell", origin=part.bounds[0] - step)
points = np.stack(np.meshgrid(*grid.coordinates, indexing="ij"), -1)
depth = trimesh.proximity.signed_distance(part, points.reshape(-1, 3)).reshape(shape)


# Steel in a liquid at 20 °C, which takes the heat best at the bottom. Outside, depth is negative.
def film(x, y, z):
    return 900 - 800 * (z - part.bounds[0, 2]) / part.extents[2]


liquid = vm.Body(vm.LevelSet(depth), vm.Robin(film, lambda *at: 20 * film(*at)))
problem = grid.replace(coefficient=15.0, bodies=[liquid])
solution = vm.Multigrid(problem).solve(5e6)
print(f"it gives off {5e6 * part.volume:.1f}, or on this grid {-solution.outflow(liquid):.1f} W")
print(f"the hottest point is at {solution.u.max():.1f} °C")

figure, panels = plt.subplots(1, 2, figsize=(7.6, 3), width_ratios=[1, 1.3], layout="constrained")
shown = np.ma.masked_array(solution.u, ~problem.free)
for panel, axis, cut in zip(
    panels, (1, 2), (np.s_[:, :, shape[2] // 2], np.s_[:, shape[1] // 2]), strict=True
):
    x, y = 1e3 * points[cut][..., 0], 1e3 * points[cut][..., axis]
    filled = panel.pcolormesh(x, y, shown[cut], cmap="inferno", vmin=shown.min(), vmax=shown.max())
    panel.contourf(x, y, depth[cut], [-1, 0], colors="w")
    panel.set(aspect="equal", xlabel="x, mm", ylabel=f"{'xyz'[axis]}, mm")
figure.colorbar(filled, ax=panels[1], shrink=0.8, label="°C")
figure.savefig("cooled_part.png", dpi=80)
