"""Which method a box gets, and that its options name it fully."""

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import vankamg as vm
from tests.reference import boxes, relative_error
from tests.work import work_of
from vankamg import rates
from vankamg.stream.level import recently_built
from vankamg.stream.passes import Pass

NAMED = list(rates.SMOOTHERS.values())
REQUESTS = st.fixed_dictionaries(
    {},
    optional={
        "smoother": st.sampled_from([*NAMED, vm.Jacobi(0.6)]),
        "cycle": st.sampled_from("VWF"),
        "sweeps": st.sampled_from([(0, 2), (0, 3), (1, 1), (2, 0)]),
        "levels": st.sampled_from([1, 2, 4]),
        "coarse_operator": st.sampled_from(["galerkin", "rediscretized"]),
        "accel": st.sampled_from([None, "cg", "direct"]),
        "chebyshev": st.booleans(),
        "sharpen": st.booleans(),
        "precision": st.sampled_from(["single", "double"]),
    },
)


def star(ndim):
    steps = np.abs(np.indices((3,) * ndim) - 1).sum(axis=0)
    return vm.Stencil(np.select([steps == 0, steps == 1], [2 * ndim + 2, 1]))


@settings(max_examples=60)
@given(boxes(longest=(400, 150, 20)), REQUESTS)
def test_the_options_give_the_same_bits_and_print(case, request):
    problem, f = case.problem(), case.source()
    try:
        solver = vm.Multigrid(problem, **request)
    except ValueError:  # options that contradict each other
        reject()
    first = solver.solve(f, balance=True, maxiter=4, check=False)
    recently_built.clear()
    twin = vm.Multigrid(problem, **solver.options)
    assert request.items() <= solver.options.items() == twin.options.items()
    assert str(twin) == str(solver)
    assert np.array_equal(twin.solve(f, balance=True, maxiter=4, check=False).u, first.u)


def test_printing_shows_every_option():
    problem = vm.Poisson((200, 200))
    base = vm.Multigrid(problem, sharpen=False).options
    others = {
        "smoother": vm.Mass(),
        "cycle": "F",
        "sweeps": (0, 3),
        "levels": 2,
        "coarse_operator": "galerkin",
        "accel": "cg",
        "chebyshev": False,
        "sharpen": True,
        "precision": "single",
        "coarsening": "full",
    }
    assert others.keys() == base.keys()
    changes = [{}, *({name: value} for name, value in others.items())]
    assert len({str(vm.Multigrid(problem, **base | change)) for change in changes}) == len(changes)


@settings(max_examples=100)
@given(boxes(longest=(3000, 200, 36)), st.sampled_from([*NAMED, star]))
def test_a_smoother_named_alone_needs_bounded_work(case, smoother):
    problem, f = case.problem(), case.source()
    solver = vm.Multigrid(problem, star(f.ndim) if smoother is star else smoother)
    solution = solver.solve(f, balance=True)
    # A short line takes eight sweeps a cycle, on levels that add up to twice its size.
    assert work_of(solver, solution) <= (150 if solver.options["sweeps"] == (0, 8) else 100)
    exact = vm.Multigrid(problem, levels=1).solve(f, balance=True)
    assert relative_error(solution.u, exact.u) < 1e-5


@pytest.mark.parametrize("smoother", [*NAMED[:-1], star(2)], ids=str)
@pytest.mark.parametrize(
    "more", [{"sweeps": (0, 2)}, {"levels": 3}, {"accel": None}, {"accel": "cg"}]
)
def test_with_more_than_its_name_a_smoother_is_the_textbook_method(smoother, more):
    problem = vm.Poisson((700, 700), shift=0.1)
    alone, options = (vm.Multigrid(problem, smoother, **each).options for each in ({}, more))
    assert (alone["chebyshev"], alone["sharpen"], alone["precision"]) == (True, True, "single")
    assert (options["chebyshev"], options["sharpen"], options["precision"]) == (
        False,
        False,
        "double",
    )


def test_a_given_omega_weights_every_sweep():
    solver = vm.Multigrid(vm.Poisson((40, 40)), vm.Jacobi(0.6))
    pre, post = solver.levels[0].sweep_matrices()
    assert len(pre) == len(post) == 2
    assert np.allclose([sweep.diagonal() for sweep in pre + post], 0.6 / 4)
    assert not solver.options["sharpen"]


@pytest.mark.parametrize("shape", [(127,), (63, 63), (23, 23, 23)])
def test_a_small_box_is_solved_directly_and_still_describes_its_cycle(rng, shape):
    problem, f = vm.Poisson(shape), rng.standard_normal(shape)
    direct, cycling = vm.Multigrid(problem), vm.Multigrid(problem, accel=None)
    assert direct.options == cycling.options | {"accel": "direct"}
    assert "direct method" in str(direct)
    assert direct.solve(f).iterations == 1 < cycling.solve(f).iterations
    assert relative_error(problem.apply(direct.solve(f).u), f) < 1e-11
    assert list(map(str, direct.levels)) == list(map(str, cycling.levels))
    assert direct.measured_factor() == cycling.measured_factor() > 0
    assert direct.predicted_factor() == pytest.approx(direct.measured_factor(), abs=0.005)


def test_w_cycles_cost_at_most_four_times_v_where_one_axis_coarsens(rng, monkeypatch):
    problem = vm.Poisson((1000, 1000), spacing=(1, 0.001))
    f, run, passes, costs = rng.standard_normal(problem.shape), Pass.run, [], {}
    monkeypatch.setattr(Pass, "run", lambda *args, **ports: passes.append(1) or run(*args, **ports))
    for cycle in "VW":
        passes.clear()
        solver = vm.Multigrid(problem, cycle=cycle)
        costs[cycle] = np.array([work_of(solver, solver.solve(f)), len(passes)])
    assert (costs["W"] <= 4 * costs["V"]).all(), costs
