"""A bubble rises through a fluid 100 times as dense. Writes two_phase_steps.png.

The density moves at every step, so each pressure projection gets a new solver.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import map_coordinates

import vankamg as vm

shape, h, dt = (192, 128), 1 / 128, 0.005
cells = np.indices(shape, float)
height, across = (cells + 0.5) * h
level = np.hypot(height - 0.4, across - 0.5) - 0.2  # negative in the bubble
up, right = np.zeros((shape[0] + 1, shape[1])), np.zeros((shape[0], shape[1] + 1))


def carried(field):
    """Look back along the flow. On faces, a field has one more point along their axis."""
    points = np.indices(field.shape, float)
    place = points + np.reshape(0.5 - np.subtract(field.shape, shape) / 2, (2, 1, 1))
    speeds = [
        map_coordinates(part, place - np.reshape(offset, (2, 1, 1)), order=1, mode="nearest")
        for part, offset in ((up, (0, 0.5)), (right, (0.5, 0)))
    ]
    return map_coordinates(field, points - dt / h * np.array(speeds), order=1, mode="nearest")


def divergence():
    return (np.diff(up, axis=0) + np.diff(right, axis=1)) / h


figure, panels = plt.subplots(1, 4, figsize=(6, 2.6), layout="constrained")
pressure = None
for step in range(160):
    level, up, right = carried(level), carried(up), carried(right)
    density = 1 + 99 * (1 + np.tanh(level / h)) / 2
    up[1:-1] -= dt  # gravity
    solution = vm.solve(
        -divergence(), u0=pressure, spacing=h, centering="cell", bc="neumann",
        coefficient=1 / density, balance=True,
    )  # fmt: skip
    pressure = solution.u
    up += solution.flux(0)
    right += solution.flux(1)
    assert np.abs(divergence()).max() < 1e-6
    if step % 40 == 39:
        panel = panels[step // 40]
        panel.imshow(density, origin="lower", cmap="Blues", vmax=150)
        panel.set(title=f"t = {(step + 1) * dt:.1f}", xticks=[], yticks=[])
print(f"the last projection took {solution.iterations} steps")
figure.savefig("two_phase_steps.png", dpi=80)
