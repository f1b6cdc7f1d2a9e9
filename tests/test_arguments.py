"""Arguments that carry more than their numbers: units, masks, axis names and imaginary parts."""

import warnings

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import vankamg as vm
from vankamg.inputs import checks

pytestmark = pytest.mark.filterwarnings("error")

SHAPE = (4, 4)
FIELD = np.arange(1.0, 17).reshape(SHAPE)
HOLE = FIELD == 7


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
def test_a_scaled_unit_is_refused_and_taken_once_it_is_in_si(quantity, name, options):
    with pytest.raises(ValueError, match=f"{name} is given in (kV|kilovolt),.*must be SI"):
        solved(**options(lambda value: quantity(value, "kV")))
    u = solved(**options(lambda value: in_si(quantity(value, "kV"))))
    assert np.allclose(u, solved(**options(lambda value: 1000 * value)), rtol=1e-12)


def in_si(quantity):
    """Follow the error's advice."""
    if hasattr(quantity, "si"):
        return quantity.si
    return quantity.in_mks() if hasattr(quantity, "in_mks") else quantity.to_base_units()


def test_a_heated_slab_in_mixed_units_has_its_temperature(quantity):
    given = {
        "f": quantity(np.full(9, 2.0), "W/cm**3"),
        "extent": quantity(10.0, "mm"),
        "coefficient": quantity(50.0, "W/(m*K)"),
    }
    with pytest.raises(ValueError, match="must be SI"):
        vm.solve(**given)
    u = vm.solve(**{name: in_si(each) for name, each in given.items()}).u
    assert u[4] == pytest.approx(2e6 * 0.01**2 / (8 * 50))


@pytest.mark.parametrize(
    "call",
    [
        lambda q: solved(spacing=[q(1.0, "m"), q(1.0, "mm")]),
        lambda q: solved(shift=q(5.0, "percent")),
        lambda q: solved(origin=q(5.0, "degree")),
        lambda q: solved(bc=vm.Dirichlet(lambda x, y: q(x, "mV"))),
        lambda q: solved(fixed=vm.LevelSet(q(FIELD - 3, "mm"))),
        lambda q: vm.Stokes(SHAPE, viscosity=q(1.0, "mPa*s")),
        lambda q: vm.Stokes(SHAPE, bc=["noslip", vm.Velocity((q(1.0, "cm/s"), 0.0))]),
        lambda q: vm.transport.effective(HOLE, conductivity={0: 1.0, 1: q(2.0, "mW/(m*K)")}),
        lambda q: vm.transport.effective(HOLE, conductivity={0: 1.0, 1: q(2j, "mW/(m*K)")}),
        lambda q: vm.transport.permeability(~HOLE, spacing=q(5.0, "um")),
        lambda q: vm.lfa.stencil(vm.Jacobi(), 1, spacing=q(2.0, "mm")),
    ],
)
def test_no_argument_loses_the_scale_of_its_unit(quantity, call):
    with pytest.raises(ValueError, match="must be SI"):
        call(quantity)


def test_a_pure_number_needs_no_conversion(quantity):
    assert np.array_equal(solved(quantity(FIELD, "m/m"), spacing=quantity(1.0, "")), solved())


def test_a_stencil_refuses_units(quantity):
    with pytest.raises(TypeError, match=r"weights.*(kV|kilovolt)"):
        vm.Stencil(quantity(np.array([1.0, 4, 1]), "kV"))


def test_units_are_found_inside_xarray_and_on_an_offset_scale():
    celsius = pint.Quantity(FIELD, "degC")
    with pytest.raises(ValueError, match="f is given in degree_Celsius"):
        solved(xr.DataArray(celsius))
    assert np.allclose(solved(xr.DataArray(in_si(celsius))), solved(FIELD + 273.15))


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


@pytest.mark.parametrize("container", [np.ma.array, list])
@pytest.mark.parametrize(
    "call",
    [
        lambda mask: solved(active=mask),
        lambda mask: solved(fixed=mask),
        lambda mask: vm.solve(FIELD).outflow(mask),
        lambda mask: vm.Multigrid(vm.Stokes(SHAPE, active=mask)).problem.shape,
        lambda mask: vm.transport.effective(mask).coefficient,
        lambda mask: vm.transport.permeability(mask).porosity,
    ],
)
def test_a_mask_with_masked_entries_is_refused_until_they_are_filled(call, container):
    mask = np.ma.array(FIELD > 4, mask=HOLE)
    with pytest.raises(ValueError, match=r"masked.*\.filled\("):
        call(container(mask))
    assert np.array_equal(call(mask.filled(False)), call((FIELD > 4) & ~HOLE))


def test_a_masked_array_that_hides_nothing_passes_in_silence():
    f, active = np.ma.array(FIELD, mask=False), np.ma.array(~HOLE, mask=False)
    assert np.array_equal(solved(f, active=active), solved(active=~HOLE))


@pytest.mark.parametrize(
    "call",
    [
        lambda: solved(spacing=(1, np.complex64(1j))),
        lambda: vm.solve(FIELD, u0=FIELD * 1j),
        lambda: vm.transport.permeability(FIELD > 0, spacing=1j),
    ],
)
def test_what_must_be_real_says_so(call):
    with pytest.raises(TypeError, match=r"is complex, but must be real.*\.real"):
        call()


XY = xr.DataArray(FIELD, {"x": [0.1, 0.2, 0.3, 0.4], "y": [10, 20, 30, 40]})
PROFILE = XY.isel(x=1, drop=True)


def posed():
    return vm.Poisson(SHAPE, coefficient=XY)


def gradient(g):
    solver = vm.Multigrid(vm.Poisson(SHAPE))
    return solver.vjp(solver.solve(XY), g).f


def tensors(k):
    return vm.FullTensor(k * xr.DataArray(np.eye(2), dims=("i", "j")))


BESIDE_XY = [
    lambda other: vm.solve(XY, coefficient=other).u,
    lambda other: solved(coefficient=(XY, other)),
    lambda other: solved(coefficient=XY, shift=other.to_pandas()),
    lambda other: solved(shift=XY, coefficient=tensors(other), centering="cell"),
    lambda other: solved(shift=XY, active=other != 7),
    lambda other: solved(shift=XY, fixed=vm.LevelSet(other - 2.5)),
    lambda other: vm.solve(XY, u0=other).u,
    lambda other: vm.solve(XY).outflow(other > 6),
    lambda other: posed().replace(shift=other).apply(FIELD),
    lambda other: posed().apply(other),
    lambda other: vm.Poisson(SHAPE).residual(other, XY),
    gradient,
    lambda other: vm.Stokes(SHAPE, shift=XY, active=other != 7).shape,
    lambda other: vm.transport.effective((XY, other)).coefficient,
    lambda other: vm.transport.permeability(XY > 0, drag=other).permeability,
]


@pytest.mark.parametrize("call", BESIDE_XY)
def test_labels_that_disagree_are_refused_and_the_advice_works(call):
    expected, turned, mirrored = call(XY), XY.T, XY[:, ::-1]
    with pytest.raises(ValueError, match=r"has '[xy]' along axis 0, but .* axis 1.*transpose"):
        call(turned)
    assert np.array_equal(call(turned.transpose("x", "y")), expected)
    for other in (mirrored, XY.assign_coords(y=XY.y + 5), mirrored.rename(y="latitude")):
        with pytest.raises(ValueError, match=r"other coordinates along axis 1.*reindex_like"):
            call(other)
    assert np.array_equal(call(mirrored.reindex_like(XY)), expected)


def test_a_boundary_is_compared_without_its_missing_axis():
    expected = solved(bc=[vm.Dirichlet(FIELD[1]), "neumann"])
    for profile in (PROFILE, PROFILE.to_series(), xr.DataArray(FIELD[1])):
        for f in (XY, xr.DataArray(FIELD)):
            assert np.array_equal(solved(f, bc=[vm.Dirichlet(profile), "neumann"]), expected)
    with pytest.raises(ValueError, match=r"has 'y' along axis 1, but bc\[1\] has it along axis 0"):
        solved(XY, bc=["neumann", vm.Dirichlet(PROFILE)])
    with pytest.raises(ValueError, match=r"bc\[0\]\[1\] has other coordinates"):
        solved(bc=[(vm.Dirichlet(PROFILE), vm.Dirichlet(PROFILE[::-1])), "neumann"])
    with pytest.raises(ValueError, match="other coordinates"):
        vm.Stokes(SHAPE, shift=XY, bc=[vm.Pressure(PROFILE[::-1]), "slip"])
    assert np.array_equal(solved(bc=vm.Dirichlet(PROFILE)), solved(bc=vm.Dirichlet(FIELD[1])))


def test_faces_may_have_their_own_axis_but_must_run_the_same_way():
    faces = xr.DataArray(np.arange(1.0, 21).reshape(5, 4), {"x_face": np.arange(5.0), "y": XY.y})
    expected = solved(coefficient=vm.Faces(faces.values, 1.0))
    assert np.array_equal(solved(XY, coefficient=vm.Faces(faces, 1.0)), expected)
    with pytest.raises(ValueError, match="other coordinates along axis 0"):
        solved(XY, coefficient=vm.Faces(faces[::-1], 1.0))


def test_shuffled_rows_of_a_table_are_refused():
    table = pd.DataFrame(FIELD, columns=list("abcd"))
    for other in (table[::-1], table[list("badc")]):
        with pytest.raises(ValueError, match="other coordinates"):
            solved(table, coefficient=other)
        assert np.array_equal(solved(table, shift=other.reindex_like(table)), solved(shift=FIELD))


def test_labels_that_do_not_contradict_each_other_pass():
    rounded = XY.assign_coords(x=XY.x.astype(np.float32))
    for other in (rounded, XY.rename(x="east"), pd.DataFrame(FIELD), XY.variable, XY.T.values.T):
        assert np.array_equal(solved(XY, coefficient=other), solved(coefficient=FIELD))
    assert np.array_equal(solved(XY, shift=XY[:1]), solved(shift=FIELD[:1]))
    assert vm.Multigrid(posed().replace(coefficient=XY.T)).solve(XY.T).converged


@pytest.mark.parametrize("shape", [(2,), (2, 2), (2, 3), (3, 3, 3)])
def test_a_list_as_coefficient_has_the_only_meaning_that_fits_the_grid(shape, rng):
    def matrix(k):
        return vm.Poisson(shape, coefficient=k).matrix().toarray()

    each = 1 + rng.random((len(shape), *shape))
    assert np.array_equal(matrix(list(each)), matrix(tuple(each)))
    assert np.array_equal(matrix(list(each[0])), matrix(each[0]))


@pytest.mark.parametrize("sweeps", [2, (1, 1, 1), "11"])
def test_sweeps_must_be_a_pair(sweeps):
    with pytest.raises(TypeError, match="give a pair"):
        checks.sweep_pair(sweeps)
