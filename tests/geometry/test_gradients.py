"""Gradients beside central differences."""

import sys

import numpy as np
import pytest
from hypothesis import given, settings

import vankamg as vm
from tests.geometry.drawn import problems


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


def test_a_missing_library_is_named_with_its_extra(monkeypatch):
    for name in ("jax", "torch"):
        monkeypatch.setitem(sys.modules, name, None)
        with pytest.raises(ImportError, match=rf"vankamg\[{name}\]"):
            getattr(vm, name).solve(np.ones(3))
