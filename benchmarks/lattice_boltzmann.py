"""Permeability by lbmpy, an optional peer: `pip install lbmpy`, with a C++ compiler.

It runs D3Q19 with two relaxation times and halfway bounce-back, in single precision and on all
threads. Its ends must be periodic, so the image is mirrored; its sides are walls.
It runs on a list of the pores, which is three times as fast on rock as its ready-made solver.
"""

import time
from typing import NamedTuple

import numpy as np

import vankamg as vm

RATES = (1.7, 1.75, 1.8)  # the permeability does not depend on the rate, but the steps do
_FORCE, _STEPS_PER_LOOK = 1e-5, 50
_LEAST_LOOKS, _MOST_LOOKS = (
    50,
    1000,
)  # the flow pauses on its way down, so a short run would mislead


class Settled(NamedTuple):
    permeability: float
    steps: int
    seconds: float  # of those steps alone: no set-up, compilation or looking at the flow


def settle(pore, rate):
    """Run until the flow is steady, and look back for when three digits last changed."""
    mirrored, viscosity = np.concatenate([pore, pore[::-1]]), (1 / rate - 0.5) / 3
    (run, speeds), values, seconds = _on_a_list(mirrored, _method(rate)), [], []
    while len(values) < _LEAST_LOOKS or np.ptp(values[len(values) * 2 // 3 :]) > 2e-4 * values[-1]:
        assert len(values) < _MOST_LOOKS, "lbmpy has not settled"
        start = time.perf_counter()
        run(_STEPS_PER_LOOK)
        seconds.append(time.perf_counter() - start)
        values.append(viscosity * speeds().sum(dtype=float) / mirrored.size / _FORCE)
    looks = 2 + np.flatnonzero(np.abs(np.array(values) / values[-1] - 1) > 5e-4).max(initial=-1)
    return Settled(values[-1], looks * _STEPS_PER_LOOK, looks * min(seconds))


def _on_a_list(pore, method):
    """A function that takes steps, and one that gives each pore's speed along axis 0."""
    import pystencils
    from lbmpy import create_lb_collision_rule, sparse

    count, directions = np.count_nonzero(pore), np.array(list(method.stencil))
    numbers, own = np.full(pore.shape, -1), np.arange(count)
    numbers[pore] = own
    places, numbers = np.argwhere(pore) + 1, _with_walls(numbers, -1)
    sources = np.empty((count, len(directions) - 1), np.uint32)
    for index, step in enumerate(directions[1:], 1):
        behind, opposite = numbers[tuple((places - step).T)], method.stencil.index(tuple(-step))
        sources[:, index - 1] = np.where(behind < 0, own + opposite * count, behind + index * count)

    lists = [
        sparse.create_symbolic_list(name, count, len(directions), np.float32, "SoA")
        for name in ("old", "new")
    ]
    table = sparse.create_symbolic_list("sources", count, sources.shape[1], np.uint32)
    table.field_type = pystencils.FieldType.GENERIC
    rule = sparse.create_lb_update_rule_sparse(
        create_lb_collision_rule(lbm_config=method), *lists, table
    )
    config = _config()
    config.ghost_layers = 0
    kernel = pystencils.create_kernel(rule, config).compile()
    old, new = np.zeros((2, len(directions), count), np.float32)  # as deviations from rest

    def run(steps):
        for _ in range(steps // 2):
            kernel(old=old.T, new=new.T, sources=sources)
            kernel(old=new.T, new=old.T, sources=sources)

    # The momentum is taken after the collision, and so includes half a step's force too much.
    return run, lambda: np.einsum("d,dn->n", directions[:, 0], old) - _FORCE / 2


def _method(rate):
    from lbmpy import ForceModel, LBMConfig, LBStencil, Method, Stencil
    from lbmpy.relaxationrates import relaxation_rate_from_magic_number

    return LBMConfig(
        LBStencil(Stencil.D3Q19),
        Method.TRT,
        relaxation_rates=[rate, relaxation_rate_from_magic_number(rate)],
        force=(_FORCE, 0, 0),
        force_model=ForceModel.GUO,
    )


def _config():
    import pystencils

    config = pystencils.CreateKernelConfig(
        target=pystencils.Target.CurrentCPU, default_dtype="float32"
    )
    config.cpu.openmp.enable, config.cpu.openmp.num_threads = True, vm.get_threads()
    return config


def _with_walls(array, wall):
    """One more layer all round: periodic at the ends, and walls at the sides."""
    ring = np.pad(array, [(1, 1), (0, 0), (0, 0)], "wrap")
    return np.pad(ring, [(0, 0), (1, 1), (1, 1)], constant_values=wall)
