"""Gradients beside central differences."""

import gc
import os
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings

import vankamg as vm
from tests.geometry.drawn import problems
from tests.host.programs import run


def parts(value):
    return (
        value.arrays if isinstance(value, vm.Faces) else value if type(value) is tuple else [value]
    )


def like(value, new):
    if isinstance(value, vm.Faces):
        return vm.Faces(*new)
    return tuple(new) if type(value) is tuple else new[0]


def check(shape, options, names, **method):
    rng = np.random.default_rng(0)
    f, g = rng.standard_normal((2, *shape))
    solver = vm.Multigrid(vm.Poisson(shape, **options), **method)
    gradient = solver.vjp(solver.solve(f, rtol=1e-12, balance=True), g)
    arguments = {"f": f, **options}
    for name in names:
        value, found = arguments[name], getattr(gradient, name)
        assert list(map(np.shape, parts(found))) == list(map(np.shape, parts(value)))
        # A function of the value, so that the two ends of a periodic axis move together.
        steps = [np.cos(100 * part) for part in parts(value)]

        def loss(by, name=name, value=value, steps=steps):
            moved = [part + by * step for part, step in zip(parts(value), steps, strict=True)]
            changed = {**arguments, name: like(value, moved)}
            return np.vdot(g, vm.solve(**changed, rtol=1e-12, balance=True).u)

        slope = sum(map(np.vdot, parts(found), steps))
        assert slope == pytest.approx((loss(1e-4) - loss(-1e-4)) / 2e-4, rel=1e-6, abs=1e-8), name
    return gradient


@settings(max_examples=80)
@given(problems())
def test_gradients_agree_with_central_differences(drawn):
    shape, options = drawn
    names = ["f", "coefficient", *["shift"] * bool(np.all(options["shift"]))]
    check(shape, options, names + ["fixed_values"] * ("fixed_values" in options))


@pytest.mark.parametrize("bc", ["neumann", vm.Robin(2.0, 1.0), vm.Dirichlet(1.0), "open"])
def test_a_box_has_gradients_too(bc):
    check((12, 9), {"bc": bc, "coefficient": 1.5}, ["f", "coefficient"], cycle="V")


def test_a_function_on_a_curved_body_enters_the_gradient(rng):
    body = vm.LevelSet(lambda x, y: np.hypot(x - 4.2, y - 5) - 2.5)
    options = {"fixed": body, "fixed_values": np.multiply, "coefficient": 1 + rng.random((9, 9))}
    check((9, 9), options, ["coefficient"])


def test_one_number_as_f_has_one_number_as_its_gradient():
    solver = vm.Multigrid(vm.Poisson((5, 4)))
    solution = solver.solve(2.0)
    assert solver.vjp(solution, 1.0).f == pytest.approx(solution.u.sum() / 2)


def test_the_shift_of_a_floating_region_has_no_derivative():
    assert np.isnan(check((5, 4), {"bc": "periodic"}, ["f"]).shift)


@pytest.fixture
def posed(rng):
    """The arrays (f, kx, shift, fixed values), g, the keywords, and the gradients."""
    f, g, kx = 1 + rng.random((3, 6, 5))
    constants = {"fixed": np.eye(6, 5, dtype=bool), "bc": ["neumann", "dirichlet"]}

    def keywords(kx, shift, values):
        return {"coefficient": (kx, 2.0), "shift": shift, "fixed_values": values, **constants}

    arrays = f, kx, rng.random((6, 1)), np.array(0.7)
    solver = vm.Multigrid(vm.Poisson(f.shape, **keywords(*arrays[1:])))
    by = solver.vjp(solver.solve(f), g)
    return arrays, g, keywords, (by.f, by.coefficient[0], by.shift, by.fixed_values)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_jax_differentiates_compiles_and_maps(posed, precision):
    jax = pytest.importorskip("jax")
    arrays, g, keywords, expected = posed

    def loss(f, *others):
        return (g * vm.jax.solve(f, **keywords(*others))).sum()

    jax.config.update("jax_enable_x64", precision is np.float64)
    try:
        gradient = jax.grad(loss, (0, 1, 2, 3))
        for function in (gradient, jax.jit(gradient)):
            for found, wanted in zip(function(*arrays), expected, strict=True):
                assert found.dtype == precision
                assert np.allclose(found, wanted, rtol=1e-4, atol=1e-6)
        both = jax.vmap(vm.jax.solve)(np.stack([g, 2 * g]))
        assert np.allclose(both[1], 2 * vm.solve(g).u)
        with pytest.raises(TypeError, match="spacing is traced"):
            jax.grad(lambda h: vm.jax.solve(g, spacing=h).sum())(1.0)
    finally:
        jax.config.update("jax_enable_x64", False)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_torch_differentiates(posed, precision):
    torch = pytest.importorskip("torch")
    arrays, g, keywords, expected = posed
    tensors = [torch.tensor(array.astype(precision), requires_grad=True) for array in arrays]
    u = vm.torch.solve(tensors[0], **keywords(*tensors[1:]))
    assert u.dtype == tensors[0].dtype
    u.mul_(torch.tensor(g)).sum().backward()
    for tensor, wanted in zip(tensors, expected, strict=True):
        assert np.allclose(tensor.grad.numpy(), wanted, rtol=1e-4, atol=1e-6)
    faces = [
        torch.rand(shape, dtype=torch.float64).add(1).requires_grad_() for shape in [(3, 2), ()]
    ]
    assert torch.autograd.gradcheck(
        lambda *k: vm.torch.solve(g[:2, :2], coefficient=vm.Faces(*k)), faces
    )


@pytest.mark.parametrize("name", ["jax", "torch"])
def test_a_front_door_allows_for_the_rounding_of_a_balanced_float32_source(name, rng):
    pytest.importorskip(name)
    f = rng.random((8, 8), np.float32) + 1
    f -= f.mean(dtype=np.float64).astype(np.float32)
    assert np.allclose(getattr(vm, name).solve(f, bc="periodic"), vm.solve(f, bc="periodic").u)


ONES = np.ones((4, 3))
# u is proportional to 1 / k, so sum(u²) is this over k².
SQUARES = np.sum(np.linalg.solve(vm.Poisson((4, 3)).matrix().toarray(), ONES.ravel()) ** 2)
SUPPORTED = "first derivatives in reverse mode, by f, coefficient, shift and fixed_values"


class Door:
    """What the tests need of either library."""

    def __init__(self, name):
        self.library = library = pytest.importorskip(name)
        self.solve, self.transforms = getattr(vm, name).solve, getattr(library, "func", library)
        self.array = library.numpy.asarray if name == "jax" else library.tensor
        self.grad, self.vmap = self.transforms.grad, self.transforms.vmap

    def loss(self, k, **options):
        return (self.solve(ONES, coefficient=k, **options) ** 2).sum()


@pytest.fixture(params=["jax", "torch"])
def door(request):
    return Door(request.param)


def test_maps_and_gradients_compose_in_either_order(door):
    k, grad, vmap = door.array([1.5, 3.0]), door.grad, door.vmap
    expected = -2 * SQUARES / np.array([1.5, 3.0]) ** 3
    assert np.allclose(vmap(grad(door.loss))(k), expected)
    assert np.allclose(grad(lambda k: vmap(door.loss)(k).sum())(k), expected)
    jacobian = door.transforms.jacrev(door.solve)(door.array(ONES))
    inverse = np.linalg.inv(vm.Poisson((4, 3)).matrix().toarray())
    assert np.allclose(jacobian.reshape(12, 12), inverse, atol=1e-6)


@pytest.mark.parametrize(
    "form", [lambda k: [k, k], lambda k: [k * (k > 0), k], list, lambda k: [list(row) for row in k]]
)
def test_arrays_in_lists_keep_their_gradients(door, form):
    k = door.array((1 + np.arange(12, dtype=np.float32) / 8).reshape(4, 3))
    found = door.grad(lambda k: door.loss(form(k), active=ONES > 0, u0=k))(k)
    solver = vm.Multigrid(vm.Poisson((4, 3), coefficient=np.asarray(k)))
    solution = solver.solve(ONES)
    assert found.dtype == k.dtype
    assert np.allclose(found, solver.vjp(solution, 2 * solution.u).coefficient, atol=1e-6)
    by_rows = door.grad(lambda f: door.solve(list(f)).sum())(k)
    assert np.allclose(by_rows, vm.solve(ONES).u)


def test_other_derivatives_are_refused_and_a_difference_of_gradients_serves(door):
    k, slope, transforms = door.array(1.5), door.grad(door.loss), door.transforms
    linear = door.grad(lambda k: door.solve(ONES, coefficient=k).sum())  # its g is a constant
    for derivative in (
        door.grad(slope),
        door.grad(linear),
        transforms.hessian(door.loss),
        transforms.jacfwd(door.loss),
    ):
        with pytest.raises(NotImplementedError, match=SUPPORTED):
            derivative(k)
    curvature = (slope(k + 0.01) - slope(k - 0.01)) / 0.02
    assert float(curvature) == pytest.approx(6 * SQUARES / 1.5**4, rel=1e-3)


def test_torch_never_takes_a_second_derivative_for_zero():
    door = Door("torch")
    functional, k = door.library.autograd.functional, door.array(1.5)
    for derivative in (functional.hvp, functional.vhp, functional.jvp):
        with pytest.raises(NotImplementedError, match=SUPPORTED):
            derivative(door.loss, k, k)
    with pytest.raises(NotImplementedError, match=SUPPORTED):
        functional.hessian(door.loss, k)
    with pytest.raises(NotImplementedError, match="vectorize=True"):
        functional.jacobian(door.solve, door.array(ONES), vectorize=True)


@pytest.mark.parametrize(
    "options",
    [
        lambda t: {"bc": [(vm.Dirichlet(t), "neumann"), "neumann"]},
        lambda t: {"bc": vm.Robin(t)},
        lambda t: {"bc": [vm.Neumann(lambda x, y: t), "dirichlet"]},
        lambda t: {"spacing": [1.0, t]},
        lambda t: {"extent": t},
        lambda t: {"fixed": ONES.cumsum(0) < 2, "fixed_values": lambda x, y: t},
        lambda t: {"active": vm.LevelSet(lambda x, y: t - x + 0 * y)},
    ],
)
def test_a_constant_may_be_a_librarys_array_but_not_need_a_gradient(door, options):
    def loss(t):
        return door.loss(1.0, **options(t))

    assert float(loss(door.array(2.0))) == pytest.approx(
        np.sum(vm.solve(ONES, **options(2.0)).u ** 2), rel=1e-5
    )
    for transformed, t in [(door.grad(loss), 2.0), (door.vmap(loss), [2.0, 3.0])]:
        with pytest.raises(TypeError, match=SUPPORTED):
            transformed(door.array(t))


def test_torch_refuses_a_leaf_that_needs_a_gradient_until_it_is_detached():
    door = Door("torch")
    t = door.array(2.0, requires_grad=True)
    for value in (t, lambda x, y: t * x):
        with pytest.raises(TypeError, match=r"detach\(\)"):
            door.solve(0 * ONES, bc=vm.Dirichlet(value))
    assert np.allclose(door.solve(0 * ONES, bc=vm.Dirichlet(t.detach())), 2)


def test_fixed_cells_stand_in_for_a_wall_with_a_gradient(door):
    def total(value):
        options = {"fixed": np.arange(4) == 0, "fixed_values": value}
        return door.solve(np.zeros(4), **options)[1:].sum()

    assert float(door.grad(total)(door.array(2.0))) == pytest.approx(3 / 4 + 2 / 4 + 1 / 4)


def test_an_infinite_cotangent_spoils_only_what_depends_on_it(door):
    k, row = door.array(1.5), np.indices((4, 3))[0]
    assert np.isnan(float(door.grad(lambda k: np.inf * door.loss(k))(k)))

    def roots(k, held):  # whose slope is infinite at the zeros of solid and fixed cells
        options = {"active": row < 3, "fixed": row == 0, "fixed_values": held}
        return (door.solve(ONES, coefficient=k, **options) ** 0.5).sum()

    by_k, by_held = door.grad(roots, (0, 1))(k, door.array(0.0))
    assert float(by_k) == pytest.approx(-float(roots(k, 0.0)) / 3, rel=1e-5)
    assert by_held == np.inf


def test_what_changes_before_the_backward_pass_does_not_count(door):
    active, wall, shift = ONES > 0, np.zeros(3), 0 * ONES
    bc = [vm.Dirichlet(wall), vm.Dirichlet(lambda x, y: wall[0] * x)]
    options = {"active": active, "bc": bc, "shift": shift}
    loss, pull_back = door.transforms.vjp(lambda k: door.loss(k, **options), door.array(1.5))
    active[1], wall[:], shift[:] = False, 5.0, 1.0
    assert float(pull_back(loss / loss)[0]) == pytest.approx(-2 * SQUARES / 1.5**3, rel=1e-5)


@pytest.mark.thorough
def test_torch_compiles_round_both_passes():
    door = Door("torch")
    k, slope = door.array(1.5, requires_grad=True), -2 * SQUARES / 1.5**3
    door.library.compile(door.loss, backend="aot_eager")(k).backward()
    door.library.compile(lambda: door.loss(k).backward(), backend="aot_eager")()
    assert float(k.grad) == pytest.approx(2 * slope)
    compiled = door.library.compile(door.grad(door.loss), backend="aot_eager")
    assert float(compiled(k.detach())) == pytest.approx(slope)


def test_eager_gradients_leave_nothing_behind(door):
    active, k = np.ones((300, 300), bool), door.array([1.5])
    active[4:] = False
    slope = door.vmap(door.grad(lambda k: door.solve(1.0 * active, active=active, shift=k).sum()))
    slope(k)  # which compiles
    held = []
    tracemalloc.start()
    try:
        for _ in range(8):
            slope(k)
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[-1] - held[2] < 2 * active.nbytes


@pytest.mark.thorough
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="picks a core")
def test_jax_runs_on_one_core():
    pytest.importorskip("jax")
    script = """
        import os
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        import jax, numpy as np, vankamg as vm
        k = np.ones((200, 200), np.float32)
        both = jax.jit(jax.value_and_grad(lambda x: (vm.jax.solve(k, coefficient=x) ** 2).sum()))
        for _ in range(20):
            loss, slope = both(k)
        print(round(float(slope.sum() / loss), 3))
    """
    assert run(script).stdout == "-2.0\n"


@pytest.mark.parametrize("name", ["jax", "torch"])
@pytest.mark.parametrize(
    "options",
    [
        {"f": np.full((4, 5), 1j)},
        {"shift": 1j},
        {"bc": vm.Dirichlet(lambda x, y: 1j * x)},
        {"coefficient": vm.FullTensor(np.eye(2)), "centering": "cell"},
    ],
)
def test_complex_values_and_full_tensors_are_refused(name, options):
    pytest.importorskip(name)
    with pytest.raises(TypeError, match=r"(is complex|FullTensor).*use vm.solve"):
        getattr(vm, name).solve(**{"f": np.ones((4, 5))} | options)


def test_a_missing_library_is_named_with_its_extra(monkeypatch):
    for name in ("jax", "torch"):
        monkeypatch.setitem(sys.modules, name, None)
        with pytest.raises(ImportError, match=rf"vankamg\[{name}\]"):
            getattr(vm, name).solve(np.ones(3))


def test_a_front_door_drops_no_unit_label_or_mask(door):
    pint, xr = pytest.importorskip("pint"), pytest.importorskip("xarray")
    f = xr.DataArray(np.arange(9.0).reshape(3, 3), dims=("x", "y"))
    for source, options, words in [
        (pint.Quantity(f.values, "kV"), {}, "must be SI"),
        (f, {"shift": f.T}, "transpose"),
        (np.ma.masked_equal(f.values, 4), {}, "masked"),
    ]:
        with pytest.raises(ValueError, match=words):
            door.solve(source, **options)
    assert np.allclose(door.solve(pint.Quantity(f.values, "V")), vm.solve(f).u)
