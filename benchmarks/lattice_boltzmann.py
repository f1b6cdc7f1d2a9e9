"""Permeability by lbmpy, an optional peer: `pip install lbmpy`, with a C++ compiler.

It runs D3Q19 with two relaxation times and halfway bounce-back, in single precision, vectorised
and on all threads. Its ends must be periodic, so the image is mirrored; its sides are walls.
"""

import time
from typing import NamedTuple

import numpy as np

import vankamg as vm

RATES = (0.7, 1.0, 1.3, 1.6)  # the permeability does not depend on the rate, but the steps do
_FORCE, _STEPS_PER_LOOK, _MOST_LOOKS = 1e-5, 50, 2000


class Settled(NamedTuple):
    permeability: float
    steps: int
    seconds: float  # of those steps alone: no set-up, compilation or looking at the flow


def settle(pore, rate):
    """Run until the flow is steady, and look back for when three digits last changed."""
    import pystencils
    from lbmpy import ForceModel, LBMConfig, LBStencil, Method, Stencil
    from lbmpy.boundaries import NoSlip
    from lbmpy.lbstep import LatticeBoltzmannStep
    from lbmpy.relaxationrates import relaxation_rate_from_magic_number

    mirrored = np.concatenate([pore, pore[::-1]])
    method = LBMConfig(
        LBStencil(Stencil.D3Q19),
        Method.TRT,
        relaxation_rates=[rate, relaxation_rate_from_magic_number(rate)],
        force=(_FORCE, 0, 0),
        force_model=ForceModel.GUO,
    )
    config = pystencils.CreateKernelConfig(
        target=pystencils.Target.CurrentCPU, default_dtype="float32"
    )
    config.cpu.openmp.enable, config.cpu.openmp.num_threads = True, vm.get_threads()
    config.cpu.vectorize.enable = config.cpu.vectorize.assume_inner_stride_one = True
    solver = LatticeBoltzmannStep(
        mirrored.shape, periodicity=(True, False, False), lbm_config=method, config=config
    )
    solid = np.pad(
        np.pad(~mirrored, [(1, 1), (0, 0), (0, 0)], "wrap"),
        [(0, 0), (1, 1), (1, 1)],
        constant_values=True,
    )
    solver.boundary_handling.set_boundary(NoSlip(), mask_callback=lambda *_: solid)
    loop = solver.get_time_loop()
    loop.run(2)

    viscosity, values, seconds = (1 / rate - 0.5) / 3, [], []
    while len(values) < 6 or np.ptp(values[len(values) * 2 // 3 :]) > 2e-4 * abs(values[-1]):
        assert len(values) < _MOST_LOOKS, "lbmpy has not settled"
        start = time.perf_counter()
        loop.run(_STEPS_PER_LOOK)
        seconds.append(time.perf_counter() - start)
        # Its velocity is taken after the collision, and so includes one step's force.
        speed = np.ma.getdata(solver.velocity[:, :, :, 0])[mirrored] - _FORCE
        values.append(viscosity * speed.sum(dtype=float) / mirrored.size / _FORCE)
    looks = 2 + np.flatnonzero(np.abs(np.array(values) / values[-1] - 1) > 5e-4).max(initial=-1)
    return Settled(values[-1], looks * _STEPS_PER_LOOK, looks * min(seconds))
