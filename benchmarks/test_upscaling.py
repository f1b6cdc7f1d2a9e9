"""Upscaling and tensors, in solves of the whole model: one `effective`, set-up included."""

import numpy as np
import pytest

from benchmarks import media
from benchmarks.measuring import race
from vankamg.transport import effective, tensor, upscale


@pytest.mark.parametrize(("side", "target"), [(2, None), (5, 5), (10, None)])
def test_upscaling_over_one_solve(report, side, target):
    case = media.spe10()
    k, spacing = case.options["coefficient"], case.options["spacing"]
    blocks, whole = race(
        3, blocks=lambda: upscale(k, side, spacing), whole=lambda: effective(k, 0, spacing)
    ).values()
    coarse = np.array(blocks.result)
    for axis, *index in np.random.default_rng(0).integers(0, coarse.shape, (30, 4)):
        box = tuple(slice(i * side, (i + 1) * side) for i in index)
        alone = effective(tuple(part[box] for part in k), axis, spacing)
        assert coarse[(axis, *index)] == pytest.approx(alone.coefficient, rel=1e-6)
    solves = blocks.seconds / whole.seconds
    row = {"Model": case.name, "Block": f"{side}³", "Seconds": f"{blocks.seconds:.2f}"}
    report.row("Upscaling along all three axes", {**row, "In solves": f"{solves:.2f}"})
    if target:
        report.target(f"Upscaling in {side}³ blocks over one solve", solves, at_most=target)


def test_the_tensor_over_one_solve(report):
    case = media.berea()
    pore = case.options["active"]
    full, one = race(2, full=lambda: tensor(pore), one=lambda: effective(pore)).values()
    found = full.result.tensor
    # Holding both ends level is the stiffer condition, so it bounds the periodic one.
    assert found[0, 0] <= effective(pore, sides="periodic").coefficient * (1 + 1e-6)
    row = {"Image": case.name, "Seconds": f"{full.seconds:.2f}"}
    report.row("The full tensor", {**row, "In solves": f"{full.seconds / one.seconds:.2f}"})
