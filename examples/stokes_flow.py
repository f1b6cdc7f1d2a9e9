"""Stokes flow through a bed of grains, with its permeability. Writes stokes_flow.png."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

import vankamg as vm

noise = gaussian_filter(np.random.default_rng(3).standard_normal((300, 480)), 5)
pore = noise > np.quantile(noise, 0.3)

flow = vm.transport.permeability(pore, axis=1, spacing=2e-6)
print(f"{flow.permeability:.3g} m^2 in {flow.iterations} steps")
print(f"porosity {flow.porosity:.2f}, throats about {flow.throat_width:.0f} voxels wide")

down, across = flow.velocity(0), flow.velocity(1)
speed = np.hypot(down[1:] + down[:-1], across[:, 1:] + across[:, :-1]) / 2

figure, panels = plt.subplots(1, 2, figsize=(9, 3.1), layout="constrained")
fields = [("pressure", flow.pressure, "viridis"), ("speed", speed, "inferno")]
for panel, (title, field, name) in zip(panels, fields, strict=True):
    colours = plt.get_cmap(name).with_extremes(bad="0.85")
    panel.imshow(np.where(pore, field, np.nan), colours, vmax=np.quantile(field, 0.995))
    panel.set(title=title, xticks=[], yticks=[])
figure.savefig("stokes_flow.png", dpi=90)
