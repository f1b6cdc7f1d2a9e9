"""Permeability: steps on the real images, time beside `effective` and lbmpy, and memory."""

import resource
import sys
from pathlib import Path

import numpy as np
import pytest

import vankamg as vm
from benchmarks import lattice_boltzmann, media
from benchmarks.measuring import best_of, in_new_process, label, race, shrunk, timed

pytestmark = pytest.mark.filterwarnings("ignore:The flow's throats")

# Each file's array, and the least and greatest value that is pore.
IMAGES = {
    "berea_400": ("pore", 1, 255),
    "ketton_256": ("pore", 1, 255),
    "fiberform_100": ("grey", 0, 89),
    "electrode_256": ("labels", 0, 0),
}


def berea(side):
    case = media.berea((side,) * 3)
    return case.name, case.options["active"]


@pytest.mark.skipif(not media.FOLDER, reason="VANKAMG_DATA does not name the real data sets")
@pytest.mark.parametrize("file", IMAGES)
def test_steps(report, file):
    array, least, greatest = IMAGES[file]
    image = np.load(Path(media.FOLDER, f"{file}.npz"))[array]
    image = image[tuple(map(slice, shrunk(image.shape)))]
    pore, name = (least <= image) & (image <= greatest), f"{file[:-4]} {label(image.shape)}"

    def along(axis):
        seconds, flow = timed(lambda: vm.transport.permeability(pore, axis))
        row = {
            "Image": name,
            "Axis": axis,
            "Squared voxels": f"{flow.permeability:.4g}",
            "Throats, voxels": f"{flow.throat_width:.1f}",
            "Steps": flow.iterations,
            "Seconds": f"{seconds:.1f}",
        }
        report.row("Permeability", row)
        return flow.iterations

    report.target(f"Steps to a permeability, {name}", max(map(along, range(3))), at_most=16)


def test_beside_effective(report):
    name, pore = berea(200)
    flow, conduction = race(
        3,
        flow=lambda: vm.transport.permeability(pore),
        conduction=lambda: vm.transport.effective(pore),
    ).values()
    assert flow.result.permeability > 0
    ratio = flow.seconds / conduction.seconds
    report.target(f"Time of permeability over effective, {name}", ratio, at_most=5)


def test_beside_lbmpy(report):
    pytest.importorskip("lbmpy")
    name, pore = berea(100)
    ours = best_of(3, lambda: vm.transport.permeability(pore, sides="wall", rtol=5e-4))
    # Pores that no flow reaches would only ring, so the peer is spared them.
    connected = ours.result.pressure % 1 != 0
    runs = {rate: lattice_boltzmann.settle(connected, rate) for rate in lattice_boltzmann.RATES}
    for rate, run in runs.items():
        cells = {"Squared voxels": f"{run.permeability:.4g}", "Steps": run.steps}
        report.row(f"lbmpy, {name}", {"Rate": rate, **cells, "Seconds": f"{run.seconds:.1f}"})
    theirs = min(runs.values(), key=lambda run: run.seconds)
    # The two schemes differ by the grid's error, which is large in narrow throats.
    assert theirs.permeability == pytest.approx(ours.result.permeability, rel=0.2)
    report.target(f"Speed over lbmpy, {name}", theirs.seconds / ours.seconds, at_least=50)


def test_memory(report):
    name, peak = in_new_process(_peak_of_process)
    report.target(f"Peak memory of a permeability, GB, {name}", peak / 1e9, at_most=12)


def _peak_of_process():
    name, pore = berea(400)
    assert vm.transport.permeability(pore).permeability > 0
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return name, peak * (1 if sys.platform == "darwin" else 1024)
