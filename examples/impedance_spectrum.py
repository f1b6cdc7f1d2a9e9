"""The impedance of a porous electrode whose surface is a capacitor. Writes impedance_spectrum.png.

Current enters the electrolyte on the left, and leaves it through the double layer on the grains.
At high frequencies it reaches only the nearest of them.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage

import vankamg as vm

shape = (200, 80)
pore = ndimage.gaussian_filter(np.random.default_rng(3).standard_normal(shape), 2.5) > -0.06
# In units of the electrolyte's conductivity, and of one face's capacitance.
wetted_faces = ndimage.convolve(1.0 - pore, [[0, 1, 0], [1, 0, 1], [0, 1, 0]], mode="nearest")
walls = [(vm.Dirichlet(1.0), "neumann"), "neumann"]
electrode = vm.Poisson(shape, centering="cell", bc=walls, active=pore)

impedances, solutions = [], []
for omega in np.geomspace(7e-5, 3e-2, 20):
    solutions.append(vm.Multigrid(electrode.replace(shift=1j * omega * wetted_faces)).solve(0.0))
    impedances.append(1 / solutions[-1].flux(0)[0].sum())
print(f"at most {max(each.iterations for each in solutions)} steps for each frequency")

figure, (left, right) = plt.subplots(
    1, 2, figsize=(8, 2.8), width_ratios=(1, 3), layout="constrained"
)
left.plot(np.real(impedances), -np.imag(impedances), "o-", markersize=3)
left.set(xlabel="Re Z", ylabel="-Im Z", aspect="equal", xlim=(0, None), ylim=(0, None))
amplitude = np.ma.array(np.abs(solutions[6].u), mask=~pore)
figure.colorbar(right.imshow(amplitude.T, origin="lower"), shrink=0.8)
right.set(xticks=[], yticks=[], title="amplitude of the potential at the seventh frequency")
figure.savefig("impedance_spectrum.png", dpi=90)
