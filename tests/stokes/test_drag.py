import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import vankamg as vm
from tests.flow.assembly import solve_directly


@pytest.mark.parametrize("shape", [(24, 20), (8, 9, 7)])
@pytest.mark.parametrize("ends", ["pressure", "periodic"])
def test_porous_voxels_agree_with_a_direct_solve(rng, shape, ends):
    pore, step = rng.random(shape) > 0.15, 2e-6
    drag = np.where(rng.random(shape) < 0.5, 10 ** rng.uniform(-1, 4, shape), 0) / step**2
    length, given = shape[1] * step, np.where(pore, drag, np.nan)
    flow = vm.transport.permeability(pore, 1, step, "periodic", ends, 1e-12, drag=given)
    bc = [("periodic",) * 2] * len(shape)
    bc[1] = (vm.Pressure(1.0), vm.Pressure(0.0)) if ends == "pressure" else bc[1]
    force = np.eye(len(shape))[1] / length * (ends == "periodic")
    exact = solve_directly(shape, force, step, bc, shift=drag, active=pore).velocities
    means = [(np.delete(u, 0, a) + np.delete(u, -1, a)).mean() / 2 for a, u in enumerate(exact)]
    assert flow.permeability == pytest.approx(means[1] * length, rel=1e-8)
    np.testing.assert_allclose(flow.mean_velocity, means, atol=1e-5 * means[1])
    np.testing.assert_allclose(flow.velocity(0), exact[0], atol=1e-5 * np.abs(exact[1]).max())


def test_porous_layers_conduct_in_series_and_claim_no_grid_error():
    drag = np.repeat([[1e2], [0.0], [4e3], [10.0]], 5, axis=0) * np.ones(6)
    flow = vm.transport.permeability(np.ones(drag.shape, bool), drag=drag, rtol=1e-10)
    assert flow.permeability == pytest.approx(1 / drag.mean(), rel=1e-9)
    assert np.isnan([flow.grid_error, flow.throat_width]).all()


@pytest.mark.parametrize("contrast", [1e4, 1e8])
def test_the_flow_in_an_open_pore_of_a_tight_matrix_has_the_root_of_rtol_as_its_error(contrast):
    drag = np.full((32, 32), contrast)
    drag[8:20, 6:16] = 0
    bc = [(vm.Pressure(1.0), vm.Pressure(0.0)), ("slip", "slip")]
    exact = solve_directly(drag.shape, (0, 0), 1.0, bc, shift=drag).velocities[0]
    for rtol in (1e-4, 1e-8):
        u = vm.transport.permeability(drag >= 0, drag=drag, rtol=rtol).velocity(0)
        np.testing.assert_allclose(u, exact, atol=rtol**0.5 * exact.max())


def test_bad_drag_is_named():
    for drag, words in [(-1.0, "drag falls to"), (np.inf, "solid"), (np.ones(3), "drag has shape")]:
        with pytest.raises(ValueError, match=words):
            vm.transport.permeability(np.ones((4, 5), bool), drag=drag)


@pytest.mark.parametrize("seed", range(3))
def test_mean_velocities_make_a_symmetric_tensor_with_the_root_of_rtol_as_its_error(seed):
    noise = gaussian_filter(np.random.default_rng(seed).standard_normal((60, 60)), 2, mode="wrap")
    pore = np.array([np.roll(row, shift) for shift, row in enumerate(noise)]) > -0.09

    def tensor(rtol):
        flows = (
            vm.transport.permeability(pore, a, 1, "periodic", "periodic", rtol) for a in (0, 1)
        )
        return 60 * np.transpose([flow.mean_velocity for flow in flows])

    exact = tensor(1e-12)
    assert abs(exact[0, 1]) > 0.1 * exact.max()
    assert exact[0, 1] == pytest.approx(exact[1, 0], rel=1e-5)
    for rtol in (1e-4, 1e-8):
        np.testing.assert_allclose(tensor(rtol), exact, atol=rtol**0.5 * exact.max())
