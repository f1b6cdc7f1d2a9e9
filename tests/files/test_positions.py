from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from vankamg.files.reading import InputFile
from vankamg.files.stored import Hints, Source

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


def test_uneven_positions_are_refused_until_the_values_are_named():
    Path("f.csv").write_text("x,f\n0.1,5\n0.2,3\n0.8,4\n")
    with pytest.raises(ValueError, match=r"'x' are not evenly spaced.*f\.csv:f"):
        opened("f.csv")
    with pytest.warns(UserWarning, match="not evenly spaced"):
        assert opened("f.csv:f").read().tolist() == [5, 3, 4]
