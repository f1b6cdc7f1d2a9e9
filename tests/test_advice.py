"""Each error names the true cause, and following its advice works."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import vankamg as vm

SHAPE = (4, 3)
K = np.arange(1.0, 13).reshape(SHAPE)


def solved(f=1.0, u0=None, **options):
    return vm.Multigrid(vm.Poisson(SHAPE, **options)).solve(f, u0).u


@pytest.mark.parametrize("centering", ["vertex", "cell"])
@pytest.mark.parametrize("geometry", ["axisymmetric", "polar", "latlon"])
def test_open_walls_in_other_coordinates_blame_the_geometry(geometry, centering):
    with pytest.raises(ValueError, match=r"'open' needs geometry='cartesian'.*'neumann' at r = 0"):
        vm.Poisson(SHAPE, 0.1, centering, "open", geometry=geometry)


def test_far_walls_stand_in_for_open_ones():
    widths = 0.1 * 1.2 ** np.maximum(np.arange(50) - 20, 0)
    with pytest.raises(ValueError, match=r"'open' needs one spacing per axis.*growing widths"):
        vm.Poisson((50, 50), (widths, widths), "cell", "open")
    bc = [("neumann", "dirichlet")] * 2  # the half space z > 0
    problem = vm.Poisson((50, 50), (widths, widths), "cell", bc, geometry="axisymmetric")
    distance = np.hypot(*np.meshgrid(*problem.coordinates, indexing="ij"))
    u = vm.Multigrid(problem).solve(np.exp(-(distance**2))).u
    assert u[0, 0] == pytest.approx(0.5, rel=0.02)  # at the centre of a Gaussian charge


@pytest.mark.parametrize("name", ["coefficient", "shift", "f", "u0", "active", "fixed"])
def test_a_function_is_to_be_evaluated_at_the_points(name):
    with pytest.raises(TypeError, match=rf"{name} must .* it is a function") as failure:
        solved(**{name: np.hypot})
    recipe = str(failure.value).split("points: ")[1].split(", where")[0]
    values = eval(recipe, {"function": np.hypot, "np": np, "problem": vm.Poisson(SHAPE)})
    expected = np.hypot(*np.mgrid[1:5, 1:4])
    if name in ("active", "fixed"):
        values, expected = values > 2, expected > 2
    assert np.allclose(solved(**{name: values}), solved(**{name: expected}))


@pytest.mark.parametrize(
    ("make", "advice", "follow"),
    [
        (lambda: sp.csr_array(K), r"its \.toarray\(\)", lambda k: k.toarray()),
        (lambda: vm.read("k.npy"), r"its \.array", lambda k: k.array),
        (lambda: "k.npy", r"vm\.read\(path\)\.array", lambda k: vm.read(k).array),
        (lambda: vm.solve(vm.Poisson(SHAPE).apply(K)), r"its \.u", lambda k: k.u),
        (lambda: {"k": K}, r"values\[name\]", lambda k: k["k"]),
        (lambda: iter(K), r"list\(values\)", list),
        (lambda: K.astype(object), r"asarray\(values, float\)", lambda k: np.asarray(k, float)),
        (lambda: K.astype(str), r"asarray\(values, float\)", lambda k: np.asarray(k, float)),
    ],
)
def test_other_objects_say_how_to_get_their_numbers(make, advice, follow, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("k.npy", K)
    for call in (lambda k: solved(coefficient=k), lambda k: vm.transport.effective(k).coefficient):
        with pytest.raises(TypeError, match=advice):
            call(given := make())
        assert np.allclose(call(follow(given)), call(K))


@pytest.mark.parametrize(
    ("k", "words"),
    [
        ((np.hypot, 1.0), r"coefficient\[0\].* is a function"),
        ([[np.hypot] * 3] * 4, "holds a function"),
        ([[1.0, None, 2.0]] * 4, "holds None. Put a number"),
        (None, "NoneType. Pass a number or an array"),
        (Fraction(1, 2), r"float\(value\)"),
    ],
)
def test_what_is_no_number_is_named(k, words):
    with pytest.raises(TypeError, match=words):
        solved(coefficient=k)


def test_all_axes_take_one_call_each():
    layers = np.broadcast_to([1.0, 3.0], (2, 2))
    for axis in (None, (0, 1), range(2)):
        with pytest.raises(TypeError, match="one call for each"):
            vm.transport.effective(layers, axis)
    with pytest.raises(ValueError, match="one call for each") as failure:
        vm.transport.effective(layers, "all")
    recipe = str(failure.value).split("each: ")[1].rstrip(".")
    results = eval(recipe, {"effective": vm.transport.effective, "k": layers})
    assert [each.coefficient for each in results] == pytest.approx([2, 1.5])


def test_an_attractive_well_is_lifted_by_a_constant():
    x = np.arange(1, 400) / 20 - 10
    well = -2 / np.cosh(x) ** 2  # Poschl and Teller's, with one bound state at -1
    with pytest.raises(ValueError, match=r"attractive well, add a constant.*subtract"):
        vm.Poisson(x.shape, 0.05, shift=well)
    values, _ = vm.Multigrid(vm.Poisson(x.shape, 0.05, shift=well + 2)).eigenmodes(1)
    assert values[0] - 2 == pytest.approx(-1, abs=1e-3)
