import numpy as np
import pytest
from hypothesis import given, settings

import vankamg as vm
from tests.geometry.drawn import problems


@settings(max_examples=40)
@given(problems())
def test_what_leaves_free_cells_is_what_their_sources_add_up_to(drawn):
    (shape, options), rng = drawn, np.random.default_rng(0)
    shift, f = options["shift"] + 0.5, rng.standard_normal(shape)
    problem = vm.Poisson(shape, **options | {"shift": shift})
    solution, region = vm.Multigrid(problem).solve(f), problem.free & (rng.random(shape) < 0.6)
    expected = ((f - shift * solution.u) * problem.volumes)[region].sum()
    assert solution.outflow(region) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("permittivity", [2.0, 2 - 0.1j])
def test_a_cable_has_its_capacitance(permittivity):
    def radius(x, y):
        return np.hypot(x, y)

    solution = vm.solve(
        np.zeros((150, 150)),
        extent=2.2,
        origin=-1.1,
        coefficient=permittivity,
        fixed=vm.LevelSet(lambda x, y: (radius(x, y) - 0.3) * (1 - radius(x, y))),
        fixed_values=lambda x, y: 1.0 * (radius(x, y) < 0.6),
    )
    charge = solution.outflow(vm.LevelSet(lambda x, y: radius(x, y) - 0.3))
    assert charge == pytest.approx(2 * np.pi * permittivity / np.log(1 / 0.3), rel=1e-3)
    wider = solution.outflow(vm.LevelSet(lambda x, y: radius(x, y) - 0.7))
    assert wider == pytest.approx(charge, rel=1e-6)


def test_a_sphere_in_r_z_holds_a_whole_spheres_charge():
    ball = vm.LevelSet(lambda r, z: np.hypot(r, z) - 0.5)
    far = vm.Dirichlet(lambda r, z: 0.5 / np.hypot(r, z))
    grid = {"extent": (2, 4), "origin": (0, -2), "geometry": "axisymmetric", "centering": "cell"}
    solution = vm.solve(
        np.zeros((60, 120)), bc=[("neumann", far), far], fixed=ball, fixed_values=1.0, **grid
    )
    assert solution.outflow(ball) == pytest.approx(4 * np.pi * 0.5, rel=2e-3)


def test_a_region_must_be_a_mask_of_the_grids_shape():
    solution = vm.solve(np.ones((4, 5)))
    with pytest.raises(TypeError, match="region must be a boolean array"):
        solution.outflow(np.ones((4, 5)))
    with pytest.raises(ValueError, match=r"region has shape \(5, 4\)"):
        solution.outflow(np.ones((5, 4), bool))
