"""Arguments that carry more than their numbers: units, masks, axis names and imaginary parts."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import vankamg as vm
from vankamg.inputs import checks
from vankamg.inputs.labels import axis_names

pytestmark = pytest.mark.filterwarnings("error")

SHAPE = (4, 4)
FIELD = np.arange(1.0, 17).reshape(SHAPE)
HOLE = FIELD == 7


@contextlib.contextmanager
def one_warning(words):
    """Exactly one warning of any kind: ours, and pointing at this file."""
    with pytest.warns(UserWarning, match=words) as caught:
        yield
    assert [(each.category, each.filename) for each in caught] == [(UserWarning, __file__)]


def solved(f=FIELD, **options):
    return vm.Multigrid(vm.Poisson(SHAPE, **options)).solve(f).u


@pytest.fixture(scope="module", params=["pint", "astropy.units", "unyt"])
def quantity(request):
    if request.param == "pint":
        return pint.UnitRegistry().Quantity
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # whatever these libraries say on import
        library = pytest.importorskip(request.param)
    return lambda value, unit: value * library.Unit(unit)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("f", lambda q: {"f": q(FIELD)}),
        ("f", lambda q: {"f": q(2.0)}),
        ("f", lambda q: {"f": [q(row) for row in FIELD]}),
        ("f", lambda q: {"f": [[q(entry) for entry in row] for row in FIELD]}),
        ("coefficient", lambda q: {"coefficient": q(FIELD)}),
        (r"coefficient\[1\]", lambda q: {"coefficient": (1.0, q(2.0))}),
        ("shift", lambda q: {"shift": q(3.0)}),
        ("spacing", lambda q: {"spacing": q(0.5)}),
        ("spacing", lambda q: {"spacing": (q(0.5), q(2.0))}),
        ("extent", lambda q: {"extent": q(np.array([1.0, 2.0]))}),
        ("fixed_values", lambda q: {"fixed": HOLE, "fixed_values": q(2.0)}),
        ("alpha", lambda q: {"bc": vm.Robin(q(2.0))}),
        ("boundary of axis 0", lambda q: {"bc": [(vm.Dirichlet(q(1.0)), "neumann"), "neumann"]}),
    ],
)
def test_a_unit_gets_one_warning_and_its_numbers_are_used(quantity, name, options):
    with one_warning(f"{name} is given in (kV|kilovolt),.*plain numbers"):
        u = solved(**options(lambda value: quantity(value, "kV")))
    assert np.array_equal(u, solved(**options(lambda value: value)))


def test_every_unit_in_a_list_is_named(quantity):
    with one_warning("(kV and V|kilovolt and volt)"):
        assert checks.real_array([quantity(1, "kV"), quantity(9, "V")], "f").tolist() == [1, 9]


def test_only_a_pure_number_of_scale_one_needs_no_warning(quantity):
    assert np.array_equal(solved(quantity(FIELD, "m/m"), spacing=quantity(1.0, "")), solved())
    with one_warning("shift is given in"):
        solved(shift=quantity(5.0, "percent"))


def test_the_analysis_warns_of_units_too(quantity):
    with one_warning("spacing is given in"):
        assert vm.lfa.stencil(vm.Jacobi(), 1, spacing=quantity(2.0, "mm")) == {(0,): 2}


def test_a_stencil_refuses_units(quantity):
    with pytest.raises(TypeError, match=r"weights.*(kV|kilovolt)"):
        vm.Stencil(quantity(np.array([1.0, 4, 1]), "kV"))


def test_dropping_units_keeps_tuples_and_axis_names():
    labelled = xr.DataArray(pint.Quantity(FIELD, "m"), dims=("x", "y"))
    with one_warning("coefficient is given in meter"):
        bare = checks.without_units((labelled, 1.0), "coefficient")
    assert isinstance(bare, tuple)
    assert bare[0].identical(xr.DataArray(FIELD, dims=("x", "y")))


def test_units_are_found_inside_xarray_and_on_an_offset_scale():
    with one_warning("f is given in degree_Celsius"):
        assert np.array_equal(solved(xr.DataArray(pint.Quantity(FIELD, "degC"))), solved())


def test_columns_and_metadata_are_not_taken_for_units():
    table = pd.DataFrame(FIELD, columns=["value", "unit", "magnitude", "units"])
    for f in (table, xr.DataArray(FIELD, attrs={"units": "V", "magnitude": 3})):
        assert np.array_equal(solved(f), solved())


MASKED = np.ma.array(FIELD.astype(np.uint8), mask=HOLE)


@pytest.mark.parametrize("value", [MASKED, list(MASKED), [list(row) for row in MASKED]])
@pytest.mark.parametrize("name", ["f", "coefficient", "shift"])
def test_a_masked_entry_is_refused_unless_its_cell_is_solid(name, value):
    with pytest.raises(ValueError, match=rf"{name} .* index \(1, 2\).*masked"):
        solved(**{name: value})
    expected = solved(active=~HOLE, **{name: FIELD})
    assert np.array_equal(solved(active=~HOLE, **{name: value}), expected)


@pytest.mark.parametrize(
    "options",
    [
        {"shift": np.ma.masked},
        {"spacing": np.ma.masked},
        {"spacing": np.ma.masked_equal([1, 2], 2)},
    ],
)
def test_a_masked_number_is_refused(options):
    with pytest.raises(ValueError, match="masked"):
        solved(**options)


@pytest.mark.parametrize("name", ["active", "fixed"])
@pytest.mark.parametrize("container", [np.ma.array, list])
def test_a_mask_with_masked_entries_warns(name, container):
    with one_warning(f"{name} has masked entries"):
        u = solved(**{name: container(np.ma.array(FIELD > 3, mask=HOLE))})
    assert np.array_equal(u, solved(**{name: FIELD > 3}))


def test_a_masked_array_that_hides_nothing_passes_in_silence():
    f, active = np.ma.array(FIELD, mask=False), np.ma.array(~HOLE, mask=False)
    assert np.array_equal(solved(f, active=active), solved(active=~HOLE))


@pytest.mark.parametrize(
    "call",
    [
        lambda: solved(spacing=(1, np.complex64(1j))),
        lambda: vm.solve(FIELD, u0=FIELD * 1j),
        lambda: vm.Robin(1j),
        lambda: vm.transport.permeability(FIELD > 0, spacing=1j),
    ],
)
def test_what_must_be_real_says_so(call):
    with pytest.raises(TypeError, match=r"is complex, but must be real.*\.real"):
        call()


def named(*dims):
    return xr.DataArray(np.ones((3,) * len(dims)), dims=dims)


XY, YX = named("x", "y"), named("y", "x")


@pytest.mark.parametrize(
    ("arguments", "culprit"),
    [
        ({"coefficient": XY, "shift": YX}, "shift"),
        ({"coefficient": (XY, YX)}, r"coefficient\[1\]"),
        ({"coefficient": XY, "shift": YX.to_pandas(), "active": YX}, "shift"),
        ({"shift": XY, "coefficient": vm.Faces(named("y", "x_face"), 1.0)}, r"coefficient\[0\]"),
    ],
)
def test_axes_named_in_different_orders_get_one_warning(arguments, culprit):
    with one_warning(f"{culprit} has the axes .*transpose"):
        assert axis_names(**arguments) == ("x", "y")


def test_axes_that_agree_or_have_no_names_pass_in_silence():
    faces = vm.Faces(named("x_face", "y"), named("x", "y_face"))
    assert axis_names(shift=XY, coefficient=faces, active=XY.to_pandas(), fixed=None) == ("x", "y")
    assert axis_names(shift=FIELD, coefficient=[1, 2], active=pd.DataFrame(FIELD), bc="x") is None


def test_a_wall_is_compared_without_its_missing_axis():
    walls = [vm.Dirichlet(named("y", "z")), "neumann", (vm.Neumann(named("x", "y")), "neumann")]
    axis_names(axis_names(bc=walls), f=named("x", "y", "z"))
    with one_warning(r"bc\[0\] has the axes \('y', 'z'\)"):
        axis_names(bc=walls, shift=named("x", "z", "y"))


def test_later_arguments_are_compared_with_the_problem_and_with_each_other():
    axis_names(("x", "y"), f=XY, u0=FIELD)
    with one_warning(r"f has the axes \('y', 'x'\), but the problem has \('x', 'y'\)"):
        axis_names(("x", "y"), f=YX, u0=None)
    with one_warning("u0 has the axes .* but f has"):
        axis_names(None, f=XY, u0=YX)


@pytest.mark.parametrize("sweeps", [2, (1, 1, 1), "11"])
def test_sweeps_must_be_a_pair(sweeps):
    with pytest.raises(TypeError, match="give a pair"):
        checks.sweep_pair(sweeps)
