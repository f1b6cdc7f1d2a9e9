import numpy as np
import pytest

import vankamg as vm
from tests.media.samples import porous

permeability = vm.transport.permeability


@pytest.mark.parametrize("ends", ["pressure", "periodic"])
@pytest.mark.parametrize("width", [1, 2, 7, 40])
def test_a_slit_has_the_scheme_s_exact_solution(width, ends):
    flow = permeability(np.ones((5, width), bool), sides="wall", ends=ends, rtol=1e-10)
    assert flow.permeability == pytest.approx((width**2 + 2) / 12, rel=1e-10)
    assert flow.throat_width == pytest.approx(width, abs=0.6)


def test_a_duct_converges_at_second_order():
    odd = np.arange(1, 200, 2)
    exact = (1 - 192 / np.pi**5 * np.sum(np.tanh(odd * np.pi / 2) / odd**5)) / 12
    sizes = np.array([10, 20, 40])
    found = [
        permeability(np.ones((3, n, n), bool), spacing=1 / n, sides="wall", rtol=1e-9).permeability
        for n in sizes
    ]
    assert found[1] * 20**2 == pytest.approx(14.19268, abs=1e-5)
    order = -np.polyfit(np.log(sizes), np.log(np.array(found) - exact), 1)[0]
    assert order == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(("solid", "drag"), [(0.1, 24.83), (0.3, 102.90), (0.5, 532.55)])
def test_arrays_of_discs_match_sangani_and_acrivos(solid, drag):
    x = (np.arange(128) + 0.5) / 128 - 0.5
    pore = np.add.outer(x**2, x**2) > solid / np.pi
    flow = permeability(pore, spacing=1 / 128, sides="periodic", ends="periodic")
    assert flow.permeability == pytest.approx(1 / drag, rel=0.02)


@pytest.mark.parametrize(
    ("file", "size", "expected"),
    [("berea_400", 100, 0.0980223), ("berea_400", 200, 0.0470493), ("ketton_256", 128, 0.00644057)],
)
def test_real_rocks_match_their_references(real_data, file, size, expected):
    flow = permeability(real_data(file, "pore")[:size, :size, :size] > 0)
    assert flow.permeability == pytest.approx(expected, rel=1e-4)
    assert flow.iterations <= 16


def test_closed_pores_and_blind_ones_carry_nothing():
    pore = np.zeros((9, 12), bool)
    pore[:, 1:4] = True
    bare = permeability(pore, rtol=1e-10)
    pore[:4, 6] = pore[5:, 8] = pore[3:6, 10] = True
    flow = permeability(pore, rtol=1e-10)
    assert flow.permeability == bare.permeability == pytest.approx(11 / 12 * 3 / 12)
    assert (flow.porosity, flow.connected_porosity) == (38 / 108, 27 / 108)
    assert (flow.pressure[0, 6], flow.pressure[8, 8], flow.pressure[4, 10]) == (1, 0, 0)


@pytest.mark.parametrize("ends", ["pressure", "periodic"])
@pytest.mark.parametrize("solid", [np.s_[3], np.s_[:]])
def test_no_path_means_no_flow(solid, ends):
    pore = np.ones((6, 5, 4), bool)
    pore[solid] = False
    flow = permeability(pore, ends=ends)
    assert (flow.permeability, flow.connected_porosity, flow.iterations) == (0, 0, 0)
    assert np.array_equal(flow.velocity(1), np.zeros((6, 6, 4)))


def test_a_periodic_path_must_come_back_to_itself():
    rows, columns = np.indices((8, 16))
    twice_round = (columns - rows) % 8 < 2  # it takes two periods to close
    options = {"sides": "periodic", "ends": "periodic"}
    assert permeability(twice_round, **options).connected_porosity == 0.25
    twice_round[4, :8] = False
    assert permeability(twice_round, **options).permeability == 0
    assert permeability(twice_round, sides="periodic").permeability > 0


def test_the_answer_scales_with_the_voxel():
    pore = porous((30, 24, 20))
    voxels, metres = permeability(pore), permeability(pore, spacing=5e-6)
    assert metres.permeability / 25e-12 == pytest.approx(voxels.permeability, rel=1e-12)
    np.testing.assert_allclose(metres.velocity(1), 5e-6 * voxels.velocity(1))
    assert metres.throat_width == voxels.throat_width


def test_any_thread_count_gives_the_same_bits():
    pore, flows = porous((72, 60, 50)), []
    try:
        for threads in (1, 3):
            vm.set_threads(threads)
            flows.append(permeability(pore))
    finally:
        vm.set_threads(None)
    assert flows[0].permeability == flows[1].permeability
    assert np.array_equal(flows[0].pressure, flows[1].pressure)
