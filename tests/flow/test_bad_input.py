import numpy as np
import pytest

import vankamg as vm

INFLOW = vm.Velocity((1.0, 0.0))
COUPLED = [vm.Vanka("cell"), vm.BraessSarazin(vm.Mass())]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shape": (8,)}, "2 or 3 dimensions"),
        ({"bc": "dirichlet"}, "use 'noslip'"),
        ({"bc": vm.Dirichlet(1.0)}, "use 'noslip'"),
        ({"bc": [("periodic", "slip"), "slip"]}, "both or neither"),
        ({"bc": vm.Velocity(1.0)}, "one component for each"),
        (
            {"bc": vm.Velocity((np.ones(3), 0.0))},
            "velocity 0 on the low.* axis 0 has shape",
        ),
        ({"bc": vm.Pressure(np.nan)}, "pressure on the low boundary of axis 0 is NaN"),
        ({"spacing": [np.ones(6), 1.0]}, "one number for each axis"),
        ({"viscosity": 0.0}, "above zero"),
        ({"viscosity": np.ones((5, 6))}, r"shape \(6, 5\)"),
        ({"shift": -1.0}, "not negative"),
        ({"shift": 1j}, "must be real"),
        ({"shift": np.inf}, "Make such cells solid"),
        ({"shift": np.full((6, 5), np.nan)}, r"NaN at index \(0, 0\)"),
        ({"shift": np.ones(5)}, r"shape \(6, 5\)"),
        ({"active": np.ones((6, 5))}, "True is fluid"),
        ({"active": vm.LevelSet(np.ones((6, 5)))}, "whole cells"),
    ],
)
def test_a_bad_problem_is_refused(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        vm.Stokes(**{"shape": (6, 5), **options})


@pytest.mark.parametrize(
    "force",
    [np.ones((6, 5)), np.ones((2, 5, 5)), [np.ones((6, 6)), 0], [0, np.ones(6)], [1, 2, 3], np.sin],
    ids=lambda force: type(force).__name__,
)
def test_a_force_of_the_wrong_shape_is_told_the_right_one(force):
    with pytest.raises(ValueError, match=r"\(7, 5\) and \(6, 6\)"):
        vm.Multigrid(vm.Stokes((6, 5))).solve(force)


def test_a_force_that_is_not_finite_is_placed():
    force = np.zeros((6, 6))
    force[2, 3] = np.inf
    with pytest.raises(ValueError, match=r"force\[1\] is inf at index \(2, 3\)"):
        vm.Multigrid(vm.Stokes((6, 5))).solve([0.0, force])


def test_a_net_inflow_is_refused_and_both_ways_out_work():
    solver = vm.Multigrid(vm.Stokes((6, 5), 0.5, [(INFLOW, vm.Velocity((0.6, 0.0))), "slip"]))
    with pytest.raises(ValueError, match="net inflow of 1 into the box"):
        solver.solve()
    np.testing.assert_allclose(solver.solve(balance=True).velocity(0), 0.75, rtol=1e-6)
    opened = vm.Stokes((6, 5), 0.5, [(INFLOW, vm.Pressure(0)), "slip"])
    np.testing.assert_allclose(vm.Multigrid(opened).solve().velocity(0), 1, rtol=1e-6)


def test_an_inflow_with_no_way_out_cannot_be_balanced_but_rounding_is_no_inflow():
    with pytest.raises(ValueError, match=r"net inflow of 5.*Pressure\(0\)\.$"):
        vm.Multigrid(vm.Stokes((6, 5), bc=[(INFLOW, "noslip"), "noslip"])).solve(balance=True)
    sliding = vm.Velocity((lambda x, y: np.sin(np.pi * x / 6), 0.0))
    assert vm.Multigrid(vm.Stokes((6, 5), bc=sliding)).solve().velocity(0)[3, 0] > 0.3


@pytest.mark.parametrize("force", [0.1, 0.3, 1 / 3])
def test_balancing_a_uniform_force_leaves_nothing(force):
    flow = vm.Multigrid(vm.Stokes((17, 15), bc="periodic")).solve([force, 0], balance=True)
    assert not flow.velocity(0).any()


def test_each_closed_region_must_balance_by_itself():
    active = np.ones((6, 5), bool)
    active[:, 2] = False
    through = vm.Velocity((np.array([1.0, 1.0, 50.0, 2.0, 2.0]), 0.0))  # the 50 meets a solid
    flow = vm.Multigrid(vm.Stokes((6, 5), bc=[through, "slip"], active=active)).solve()
    np.testing.assert_allclose(flow.velocity(0).sum(axis=1), 6, rtol=1e-6)
    active[3, 3:] = False
    for outlet in (through, vm.Pressure(0.0)):
        problem = vm.Stokes((6, 5), bc=[(through, outlet), "slip"], active=active)
        with pytest.raises(ValueError, match=r"of 4 into a closed region of fluid.*\(0, 3\)"):
            vm.Multigrid(problem).solve()


@pytest.mark.parametrize(
    ("ends", "force"), [("periodic", 0.5), ((vm.Pressure(3.0), vm.Pressure(0.0)), 0.0)]
)
def test_a_net_force_that_nothing_resists_is_refused(ends, force):
    solver = vm.Multigrid(vm.Stokes((6, 5), bc=[ends, "slip"]))
    with pytest.raises(ValueError, match=r"net force along axis 0, of 0\.5 per volume"):
        solver.solve([force, 0.0])
    assert np.abs(solver.solve([force, 0.0], balance=True).velocity(0)).max() < 1e-9
    held = vm.Multigrid(vm.Stokes((6, 5), bc=[ends, "slip"], shift=2.0))
    np.testing.assert_allclose(held.solve([force, 0.0]).velocity(0), 0.25, rtol=1e-6)


@pytest.mark.parametrize("smoother", vm.rates.SMOOTHERS.values(), ids=str)
def test_a_scalar_smoother_is_refused_for_stokes_flow(smoother):
    with pytest.raises(TypeError, match=r"scalar smoother.*vm\.BraessSarazin"):
        vm.Multigrid(vm.Stokes((6, 5)), smoother)


@pytest.mark.parametrize("smoother", COUPLED, ids=str)
def test_a_coupled_smoother_is_refused_for_a_scalar_equation(smoother):
    with pytest.raises(TypeError, match="Stokes flow, but this equation is scalar"):
        vm.solve(np.ones((6, 5)), smoother=smoother)
    with pytest.raises(TypeError, match="Stokes flow, but this equation is scalar"):
        vm.amg.smoother(vm.Poisson((6, 5)).matrix(), smoother)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((vm.RedBlack(),), "additive"),
        ((vm.Vanka("cell"),), "one velocity's Laplacian"),
        ((vm.Mass(), 0.0), "schur_omega is 0"),
        ((vm.Mass(), None, "cg"), "use 'jacobi'"),
        ((vm.Mass(), 1.0, "exact"), "takes no weight"),
    ],
)
def test_bad_parts_of_braess_sarazin_are_refused(arguments, words):
    with pytest.raises((ValueError, TypeError), match=words):
        vm.BraessSarazin(*arguments)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ({"accel": "cg"}, "'gcr', None"),
        ({"coarse_operator": "galerkin"}, "rediscretised"),
        ({"smoother": vm.BraessSarazin(vm.Mass(), schur="exact")}, r"only vm\.lfa"),
        ({"smoother": vm.BraessSarazin(vm.Stencil([1, 4, 1]))}, "dimension 1"),
    ],
)
def test_a_method_that_the_coupled_cycle_lacks_is_refused(method, words):
    with pytest.raises(ValueError, match=words):
        vm.Multigrid(vm.Stokes((6, 5)), **method)


def test_a_mask_says_why_it_has_no_cycle():
    problem = vm.Stokes((6, 5), active=np.eye(6, 5) == 0)
    with pytest.raises(ValueError, match=r"solid cells\. Leave smoother out"):
        vm.Multigrid(problem, COUPLED[0])
    solver = vm.Multigrid(problem)
    for question in (solver.predicted_factor, solver.measured_factor, lambda: solver.levels):
        with pytest.raises(ValueError, match="no coupled cycle"):
            question()
    with pytest.raises(ValueError, match=r"for a vm\.Poisson"):
        solver.fmg(1.0)
    with pytest.raises(TypeError, match="flow of an earlier solve"):
        solver.solve(1.0, u0=np.zeros((6, 5)))


def test_a_flow_that_cannot_fit_is_refused_at_once(monkeypatch):
    monkeypatch.setattr("vankamg.runtime.memory._available", lambda: 2e8)
    with pytest.raises(MemoryError, match=r"\(100, 100, 100\) needs about"):
        vm.Multigrid(vm.Stokes((100, 100, 100)))


def test_the_advice_for_a_level_set_leaves_its_body_solid():
    def walls(x, y):
        return 3 - np.abs(y - 6)

    options = {"shape": (4, 12), "bc": ["periodic", "slip"]}
    with pytest.raises(TypeError, match=r"phi > 0 at problem\.coordinates"):
        vm.Stokes(**options, active=vm.LevelSet(walls))
    phi = walls(*np.meshgrid(*vm.Stokes(**options).coordinates, indexing="ij"))
    flow = vm.Multigrid(vm.Stokes(**options, active=phi > 0)).solve([1.0, 0.0])
    assert not flow.velocity(0)[:, :3].any()
    assert flow.mean_velocity[0] == pytest.approx((6**2 + 2) / 12 / 2, rel=1e-5)


def test_a_printed_problem_shows_its_inlets_and_moving_walls():
    inlet, lid = vm.Velocity((lambda x, y: y, 0)), vm.Velocity((-1.5, 0.0))
    problem = vm.Stokes((6, 5), bc=[(inlet, vm.Pressure(2)), (vm.Velocity((0, -0.0)), lid)])
    assert "(velocity(varies, 0)/pressure(2), noslip/velocity(-1.5, 0))" in str(problem)
