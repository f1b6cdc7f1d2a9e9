"""The stream function of a wind and two storms on the globe. Writes stream_function.png."""

import matplotlib.pyplot as plt
import numpy as np

import vankamg as vm

problem = vm.Poisson(
    (180, 360),
    geometry="latlon",
    origin=(-np.pi / 2, -np.pi),
    extent=(np.pi, 2 * np.pi),
    centering="cell",
    bc=["neumann", "periodic"],
)
lat, lon = np.meshgrid(*problem.coordinates, indexing="ij")


def storm(at_lat, at_lon):
    cosine = np.sin(lat) * np.sin(at_lat) + np.cos(lat) * np.cos(at_lat) * np.cos(lon - at_lon)
    return np.exp(40 * (cosine - 1))


vorticity = np.sin(lat) ** 3 + 8 * storm(0.7, -1.0) - 8 * storm(-0.5, 1.3)
# The Laplacian of the stream function is the vorticity, whose mean over a sphere must vanish.
solution = vm.Multigrid(problem).solve(-vorticity, balance=True)
print(solution)

figure = plt.figure(figsize=(5.4, 3.1), layout="constrained")
panel = figure.add_subplot(projection="mollweide")
panel.pcolormesh(lon, lat, vorticity, cmap="RdBu_r", vmin=-6, vmax=6)
levels = np.linspace(solution.u.min(), solution.u.max(), 18)[1:-1]
panel.contour(lon, lat, solution.u, levels, colors="k", linewidths=0.6, linestyles="solid")
panel.set(xticks=[], yticks=[], title="vorticity and streamlines")
figure.savefig("stream_function.png", dpi=80)
