"""Upscale a generated reservoir, and compare the flow through both. Writes reservoir.png."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from scipy.ndimage import gaussian_filter

import vankamg as vm

noise = gaussian_filter(np.random.default_rng(1).standard_normal((120, 40, 40)), (12, 6, 1))
k = 100 * np.exp(1.5 * noise / noise.std())  # in millidarcies, with beds that lie flat
spacing, block = np.array([20.0, 20.0, 1.0]), (6, 5, 5)

coarse = kx, ky, kz = vm.transport.upscale(k, block, spacing)
averaged = k.reshape(20, 6, 8, 5, 8, 5).mean(axis=(1, 3, 5))

for axis in "xz":
    fine = vm.transport.effective(k, axis, spacing).coefficient
    upscaled, naive = (
        vm.transport.effective(model, axis, spacing * block).coefficient
        for model in (coarse, averaged)
    )
    print(f"along {axis}: fine {fine:.1f} mD, upscaled {upscaled:.1f}, block means {naive:.1f}")

figure, panels = plt.subplots(1, 3, figsize=(10, 2.6), layout="constrained", sharey=True)
fields = {"fine k": k[:, 22], "upscaled kx": kx[:, 4], "upscaled kz": kz[:, 4]}
for panel, (title, field) in zip(panels, fields.items(), strict=True):
    image = panel.imshow(field.T, norm=LogNorm(3, 3000), extent=(0, 2400, 40, 0), aspect="auto")
    panel.set(title=title, xlabel="x (m)")
panels[0].set_ylabel("depth (m)")
figure.colorbar(image, ax=panels, label="mD")
figure.savefig("reservoir.png", dpi=90)
