"""Parts of sides, reading arguments back, and the errors with their ways out."""

import numpy as np
import pytest

import vankamg as vm
from tests.bodies.shapes import ball, mesh

X, Y = np.indices((12, 10))
DISC, FAR = ball(2.2, 5, 5), ball(1, 50, 50)
BAR = vm.LevelSet(lambda x, y: np.maximum(np.abs(y - 5.4) - 0.01, np.abs(x - 8.5) - 1.6))


def posed(*bodies, **options):
    return vm.Poisson(X.shape, bodies=[vm.Body(*each) for each in bodies], **options)


def solved(*bodies, **options):
    return vm.Multigrid(posed(*bodies, **options)).solve(1.0)


def test_parts_nest_and_are_limits_of_robin_conditions(rng):
    y, values = np.arange(10), rng.standard_normal(10)
    rest = vm.Where(y > 6, vm.Robin(2.0, values), vm.Neumann(np.where(y > 6, np.nan, 0.5)))
    side = vm.Where(y < 3, vm.Dirichlet(values), rest)
    alphas = np.select([y < 3, y > 6], [1e11, 2.0])
    by_hand = vm.Robin(alphas, np.select([y < 3, y > 6], [1e11 * values, values], 0.5))
    for centering in ("cell", "vertex"):
        one, other = (
            vm.solve(1.0 * (X > 0), centering=centering, bc=[(each, "neumann"), "neumann"])
            for each in (side, by_hand)
        )
        np.testing.assert_allclose(one.u, other.u, atol=1e-6)
        np.testing.assert_allclose(one.flux(0), other.flux(0), atol=1e-3)


@pytest.mark.parametrize("centering", ["cell", "vertex"])
def test_parts_take_new_values_but_no_new_places(centering):
    def bc(value, end=4):
        return [(vm.Where(Y[0] < end, vm.Dirichlet(value), "neumann"), "neumann"), "neumann"]

    problem = vm.Poisson(X.shape, None, centering, bc(1.0))
    solution = vm.Multigrid(problem).solve(0.0, bc=bc(2j))
    np.testing.assert_allclose(solution.u, 2j, atol=1e-7)
    np.testing.assert_allclose(problem.residual(solution.u, 0.0, bc=bc(2j)), 0, atol=1e-6)
    np.testing.assert_array_equal(
        problem.rhs(1.0, bc=bc(3.0)), problem.replace(bc=bc(3.0)).rhs(1.0)
    )
    with pytest.raises(ValueError, match=r"another Dirichlet part.*new Poisson"):
        vm.Multigrid(problem).solve(0.0, bc=bc(1.0, 5))


def test_parts_of_one_kind_are_that_kind():
    step = vm.Where(lambda x, y: y < 4, vm.Dirichlet(1.0), "dirichlet")
    problem = vm.Poisson(X.shape, bc=step)
    assert "box" in repr(problem)
    by_hand = vm.Poisson(X.shape, bc=vm.Dirichlet(lambda x, y: 1.0 * (y < 4)))
    np.testing.assert_array_equal(problem.rhs(0.0), by_hand.rhs(0.0))
    closed = vm.Where(np.zeros((), bool), "dirichlet", "neumann")
    with pytest.raises(ValueError, match="balance=True"):
        vm.solve(np.ones(X.shape), bc=closed, centering="cell")


def test_arguments_are_read_back_as_copies():
    k, body = 1.0 + X, vm.Body(X == 3, "neumann")
    bc = [vm.Dirichlet(np.hypot), ("neumann", vm.Robin(2.0, 1.0))]
    problem = vm.Poisson(X.shape, bc=bc, coefficient=(k, 2), shift=0.5j, bodies=[body])
    problem.coefficient[0][:] = 0.0
    np.testing.assert_array_equal(problem.coefficient[0], k)
    assert (problem.coefficient[1], problem.shift, problem.bc) == (2, 0.5j, bc)
    assert vm.Multigrid(problem.replace(shift=1.0)).solve(1.0).outflow(problem.bodies[0]) == 0
    assert vm.Poisson((3,)).bc == "dirichlet"
    with pytest.raises(AttributeError, match="replace"):
        problem.shift = 1.0


def test_fixed_takes_new_values_beside_bodies():
    problem = posed((DISC, vm.Dirichlet(lambda x, y: x)), fixed=X == 11, fixed_values=1.0)
    found = vm.Multigrid(problem).solve(1.0, fixed_values=1.0 * Y)
    expected = vm.Multigrid(problem.replace(fixed_values=1.0 * Y)).solve(1.0)
    np.testing.assert_array_equal(found.u, expected.u)
    np.testing.assert_array_equal(found.u[4, 4:6], 5.0)


def test_a_later_body_covers_an_earlier_one_and_active_covers_all():
    one, hole = (DISC, vm.Dirichlet(1.0)), (X > 4, "neumann")
    assert solved(one, hole).u[5, 4] == 0
    assert solved(hole, one).u[5, 4] == 1
    assert solved(one, active=X <= 4).u[5, 4] == 0
    assert solved((ball(4, 5, 5), "neumann"), one).u[4, 4] == 1


def test_level_sets_combine():
    points = mesh(vm.Poisson(X.shape))
    a, b = DISC.phi(*points), BAR.phi(*points)
    for one, other in ((DISC, BAR), (vm.LevelSet(a), vm.LevelSet(b)), (DISC, vm.LevelSet(b))):
        shape = (one | other) & ~vm.LevelSet(lambda x, y: x - 4.5)
        expected = (np.minimum(a, b) <= 0) & (points[0] > 4.5)
        np.testing.assert_array_equal(vm.Poisson(X.shape, fixed=shape).free, ~expected)


def test_bodies_at_one_value_may_touch():
    halves = [(X < 2, vm.Dirichlet(3.0)), (X == 2, vm.Dirichlet(3.0))]
    np.testing.assert_array_equal(solved(*halves).u, solved((X < 3, vm.Dirichlet(3.0))).u)
    with pytest.raises(ValueError, match="capacitance is infinite"):
        vm.Multigrid(posed(*halves)).capacitance()


ERRORS = {
    r"bodies\[1\] is a level set.*meets no cell": lambda: posed(
        (DISC, "neumann"), (FAR, "neumann")
    ),
    r"bodies\[0\] is a level set.*meets no cell.": lambda: posed(
        (FAR, vm.Floating()), (DISC, "dirichlet")
    ),
    r"bodies\[0\] is a mask that meets no cell": lambda: posed((X < 0, vm.Robin(1.0))),
    r"bodies\[0\].*move that one": lambda: posed((X == 2, "dirichlet"), (X < 5, "neumann")),
    r"bodies\[0\] and bodies\[1\] touch, but are at different values, 0 and 1": lambda: posed(
        (X == 2, "dirichlet"), (X == 3, vm.Dirichlet(1.0))
    ),
    r"fixed and bodies\[0\] touch": lambda: posed((DISC, vm.Dirichlet(1j)), fixed=ball(2, 7, 5)),
    "touch, which a floating body may not": lambda: posed(
        (DISC, "dirichlet"), (BAR, vm.Floating())
    ),
    "touches a Dirichlet boundary of axis 0": lambda: posed(
        (X == 0, vm.Floating()), centering="cell"
    ),
    "'periodic', which must hold on whole sides": lambda: vm.Where(X[0] > 0, "periodic", "neumann"),
    "Where has the condition Floating": lambda: vm.Where(X[0] > 0, vm.Floating(), "neumann"),
    "False at every point": lambda: posed(bc=vm.Where(lambda x, y: x > 99, "dirichlet", "neumann")),
    "needs a boolean part": lambda: posed(bc=vm.Where(lambda x, y: x, "dirichlet", "neumann")),
    r"Where.* has shape \(3,\)": lambda: posed(bc=vm.Where([True] * 3, "dirichlet", "neumann")),
    "A Body's condition is 'periodic'": lambda: vm.Body(DISC, "periodic"),
    r"Pass vm.LevelSet\(phi\)": lambda: vm.Body(DISC.phi, "dirichlet"),
    "Pass a boolean one": lambda: posed((1.0 * X, "dirichlet")),
    "bodies must be a list of vm.Body": lambda: vm.Poisson(X.shape, bodies=[DISC]),
    "combines only with another": lambda: (X > 0) & DISC,
    r"bodies\[0\]'s alpha is negative at": lambda: posed((DISC, vm.Robin(lambda x, y: -x))),
    r"bodies\[0\]'s value is NaN": lambda: posed((DISC, vm.Neumann(np.nan * X))),
    "Floating's total is inf": lambda: vm.Floating(np.inf),
    "not one of the problem's": lambda: solved((DISC, "neumann")).outflow(vm.Body(DISC, "neumann")),
    r"matrix\(\) does not work with a floating": lambda: posed((DISC, vm.Floating())).matrix(),
    r"rhs\(\) does not work with a floating": lambda: posed((DISC, vm.Floating())).rhs(0.0),
    "eigenmodes.* floating": lambda: vm.Multigrid(posed((DISC, vm.Floating()))).eigenmodes(1),
    "bc='open' needs .*no bodies": lambda: posed((DISC, "dirichlet"), bc="open"),
    "FullTensor needs bodies that are": lambda: posed(
        (X == 2, vm.Robin(1.0)), coefficient=vm.FullTensor(np.eye(2)), centering="cell"
    ),
    r"Point 1, at \(3, 11.5\), lies outside.*0 to 11": lambda: solved().at([[1, 1], [3, 11.5]]),
    r"Point 0, at \(5, 5\), lies inside a solid": lambda: posed((DISC, "neumann")).source([[5, 5]]),
    "in a floating body.*total": lambda: posed((DISC, vm.Floating())).source([[5, 5]]),
    r"points has shape \(2, 3\)": lambda: solved().at(np.ones((2, 3))),
    "points is NaN": lambda: solved().at([[1, np.nan]]),
    r"strengths has shape \(3,\)": lambda: posed().source([[1, 1]], [1, 2, 3]),
}


@pytest.mark.parametrize("message", ERRORS)
def test_an_error_names_its_cause(message):
    with pytest.raises((ValueError, TypeError), match=message):
        ERRORS[message]()


def test_the_ways_out_of_touching_work():
    one = posed((DISC | BAR, vm.Floating(2.0)))
    assert vm.Multigrid(one).solve(0.0).outflow(one.bodies[0]) == pytest.approx(2.0)
    gap = BAR & vm.LevelSet(lambda x, y: 7.3 - x)
    assert solved((DISC, "dirichlet"), (gap, vm.Floating())).converged
    assert solved((X < 4, "dirichlet"), (X > 2, vm.Dirichlet(1.0)), (X == 3, "neumann")).converged
    assert solved(
        (X == 0, vm.Floating()), centering="cell", bc=[("neumann", "dirichlet"), "neumann"]
    ).converged
