"""An ellipse glides through ideal fluid in a closed tank. Writes moving_body.png.

Such a flow has no memory: at each step it is the fluid at rest, projected so that none of it
crosses the body's surface. The last step's potential is the first guess for the next.
"""

import matplotlib.pyplot as plt
import numpy as np

import vankamg as vm

# The cells crowd to all four walls.
x, y = (side * np.tanh(np.linspace(-1.5, 1.5, n + 1)) for side, n in ((1.4, 144), (0.75, 72)))
widths = np.diff(x), np.diff(y)
tank = vm.Poisson((144, 72), widths, "cell", "neumann", origin=(x[0], y[0]))
start, glide, steps = np.array([-0.6, 0.15]), np.array([1.3, -0.55]), 20


def ellipse(centre):
    return lambda x, y: np.hypot((x - centre[0]) / 1.8, y - centre[1]) - 0.18


figure, panels = plt.subplots(1, 2, figsize=(8, 2.4), layout="constrained")
shown, potential = {1: panels[0], steps: panels[1]}, None
for step in range(1, steps + 1):
    body = ellipse(start + glide * step / steps)
    problem = tank.replace(active=vm.LevelSet(body))
    # Seen from the body, the fluid comes the other way, through the open part of each face.
    oncoming = [-glide[axis] * problem.apertures(axis) for axis in (0, 1)]
    before = problem.divergence(*oncoming)
    solution = vm.Multigrid(problem).solve(-before, u0=potential, balance=True)
    potential = solution.u
    passing = [oncoming[axis] + solution.flux(axis) for axis in (0, 1)]
    leaks = [np.abs(problem.volumes * net).sum() for net in (before, problem.divergence(*passing))]
    assert leaks[1] < 1e-6 * leaks[0]

    if panel := shown.get(step):
        stream = np.pad(np.cumsum((passing[0] + glide[0]) * widths[1], axis=1), [(0, 0), (1, 0)])
        panel.vlines(x[::4], y[0], y[-1], "0.88", linewidth=0.5, zorder=0)
        panel.hlines(y[::4], x[0], x[-1], "0.88", linewidth=0.5, zorder=0)
        panel.contour(x, y, stream.T, np.arange(-0.49, 0.5, 0.02), colors="C0", linestyles="solid")
        panel.contourf(x, y, body(x, y[:, None]), [-1, 0], colors="0.3", zorder=3)
        panel.set(aspect="equal", xticks=[], yticks=[], title=f"streamlines at step {step}")

area, exact = tank.volumes.sum() - problem.volumes.sum(), np.pi * 1.8 * 0.18**2
print(f"{problem.free.sum():,} unknowns round a body of area {area:.4f}; exactly, {exact:.4f}")
print(f"the last projection took {solution.iterations} steps, and left leaks of {leaks[1]:.0e}")
figure.savefig("moving_body.png", dpi=90)
