from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import vankamg as vm
from tests.files.grids import even
from vankamg.files.reading import InputFile
from vankamg.files.stored import Hints, Source
from vankamg.files.writing import write_fields

FIELD = np.random.default_rng(3).random((6, 5))
X, Y = np.meshgrid(0.5 * np.arange(6), 1 + 0.1 * np.arange(5), indexing="ij")
POINTS = pd.DataFrame({"x": X.ravel(), "y": Y.ravel(), "Q": FIELD.ravel()})


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def opened(name, **hints):
    return InputFile(Source.parse(name), Hints(**hints))


@pytest.mark.parametrize(
    ("header", "delimiter", "unit"),
    [
        ("% x,y,Q", ",", None),
        ("# x,y,Q", ",", None),
        ("# x y Q", ",", None),
        ("x_mm,y_mm,Q", ",", "mm"),
        ("% Model: plate\n% x (m)   y (m)   Q", " ", "m"),
        ("x,y,Q\n-,-,-", ",", None),
        ("lat,lon,Q\ndeg,deg,1/s", ",", "degrees"),
        ("east;north;Q", ";", None),
    ],
)
@pytest.mark.parametrize("name", ["points", "points:Q"])
def test_columns_of_positions_and_values_are_their_grid(header, delimiter, unit, name):
    np.savetxt("points", POINTS, delimiter=delimiter, header=header, comments="")
    assert_array_equal(opened(name).read(), FIELD)
    assert opened(name).spacing == ((0.5, 0.1), unit)


LISTINGS = {
    "with an index": lambda name: POINTS.to_csv(name),
    "with no header": lambda name: POINTS.to_csv(name, index=False, header=False),
    "shuffled": lambda name: POINTS.sample(frac=1, random_state=0).to_csv(name),
    "x fastest": lambda name: POINTS.sort_values(["y", "x"]).to_csv(name, index=False),
    "values first": lambda name: POINTS[["Q", "y", "x"]].to_csv(name, index=False),
    "values called z": lambda name: POINTS.to_csv(name, index=False, header=list("xyz")),
    "in a plane": lambda name: POINTS.assign(z=2.0).to_csv(name, index=False),
    "with text": lambda name: POINTS.assign(kind="steel").to_csv(name, index=False),
    "with rounding": lambda name: POINTS.assign(y=(Y + X - X).ravel()).to_csv(name),
    "with an empty row": lambda name: POINTS.reindex([0, 99, *range(1, 30)]).to_csv(
        name, index=False
    ),
    "stacked": lambda name: pd.DataFrame(FIELD).stack().to_csv(name),
}


@pytest.mark.parametrize("write", LISTINGS.values(), ids=LISTINGS)
def test_the_order_of_rows_and_columns_does_not_matter(write):
    write("points.csv")
    assert_array_equal(opened("points.csv").read(), FIELD)


@pytest.mark.parametrize("shape", [(7,), (3, 4, 2)])
def test_a_line_or_a_volume_can_be_listed_too(rng, shape):
    field = rng.random(shape)
    columns = dict(zip("xyz", np.indices(shape).reshape(len(shape), -1), strict=False))
    pd.DataFrame({**columns, "k": field.ravel()}).to_csv("points.csv", index=False)
    assert_array_equal(opened("points.csv").read(), field)


def test_one_of_several_value_columns_must_be_named():
    POINTS.assign(T=-POINTS.Q).to_csv("points.csv", index=False)
    with pytest.raises(ValueError, match=r"Q, T\. Name one, as in points\.csv:Q"):
        opened("points.csv")
    assert_array_equal(opened("points.csv:T").read(), -FIELD)


@pytest.mark.parametrize("name", ["points.csv", "points.csv:Q"])
@pytest.mark.parametrize("rows", [range(29), [0, *range(29)]], ids=["missing", "twice"])
def test_points_that_do_not_fill_their_grid_are_refused(name, rows):
    POINTS.iloc[list(rows)].to_csv("points.csv", index=False)
    with pytest.raises(ValueError, match="do not fill their grid of 6 x 5"):
        opened(name)


@pytest.mark.parametrize("name", ["f.csv", "f.csv:f"])
def test_uneven_positions_stretch_their_axis(name):
    Path("f.csv").write_text("x,f\n0.1,5\n0.2,3\n0.8,4\n")
    image = vm.read(name)
    assert image.array.tolist() == [5, 3, 4]
    assert image.spacing[0] == pytest.approx([0.1, 0.35, 0.6])


def test_positions_are_even_only_to_within_their_digits():
    Path("f.csv").write_text("x,f\n0,5\n0.33,3\n0.67,4\n1,2\n")
    assert vm.read("f.csv").spacing == pytest.approx([1 / 3])
    Path("f.csv").write_text("x,f\n0,5\n0.325,3\n0.658,4\n1,2\n")
    assert vm.read("f.csv").spacing[0] == pytest.approx([0.325, 0.329, 0.3375, 0.342])


@pytest.mark.parametrize("corner", ["", "x", "x\\y"])
def test_positions_beside_and_above_a_table_are_its_spacing(corner):
    pd.DataFrame(FIELD, X[:, 0], Y[0].round(1)).to_csv("f.csv", index_label=corner)
    image = vm.read("f.csv")
    assert (image.array.tolist(), image.spacing) == (FIELD.tolist(), (0.5, 0.1))


ROWS = {
    "even": np.linspace(0, 1, 7),
    "falling": np.linspace(45, -45, 7),
    "stretched": np.geomspace(0.01, 1, 7).round(4),
}


@pytest.mark.parametrize("spelling", ["%s", "%.18e", "%.6f"])
@pytest.mark.parametrize("row", ROWS)
@pytest.mark.parametrize("kind", ["rough", "linear"])
def test_a_bare_row_or_column_of_positions_is_refused_until_it_is_skipped(rng, spelling, row, kind):
    field = rng.random((6, 7)) if kind == "rough" else 5.5 + np.indices((6, 7)).sum(axis=0) / 4
    for keyword, turn in (("skip_rows", np.asarray), ("skip_columns", np.transpose)):
        np.savetxt("f.csv", turn(np.vstack([ROWS[row], field])), spelling, ",")
        with pytest.raises(ValueError, match=f"{keyword}=1 if it does"):
            vm.read("f.csv")
        assert_allclose(vm.read("f.csv", **{keyword: 1}).array, turn(field), atol=1e-6)


def test_positions_round_a_number_in_the_corner_are_refused():
    np.savetxt("f.csv", np.block([[0, Y[0] - 1], [X[:, :1], FIELD]]))
    with pytest.raises(ValueError, match="skip_rows=1"):
        vm.read("f.csv")
    assert_array_equal(vm.read("f.csv", skip_rows=1, skip_columns=1).array, FIELD)


def test_our_own_table_opens_though_an_edge_of_it_is_in_order():
    edge = np.indices((12, 10))[0] == 0
    ramp = vm.solve(np.zeros(edge.shape), fixed=edge, fixed_values=edge * np.arange(10.0)).u
    channel = vm.transport.effective(np.indices((12, 10))[1] == 0).solution.u
    for u in (ramp, ramp.T, channel, channel.T):
        write_fields(Path("u.csv"), {"u": u}, even(u.shape))
        assert_array_equal(vm.read("u.csv").array, u)
