"""Eclipse keywords, and numbers that are wrapped over lines."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from vankamg.files.image import read

DECK = """\
-- 3 by 2 by 2 cells
FIELD
SPECGRID
 3 2*2 1 F /
DX
 12*20 /
DY
 12*10 /
DZ
 12*2 /
NOECHO
PERMX   -- in mD
 4*1.5 .25 2D1
 -- the lower layer
 3*0 7 8 9 / the end
"""
PERMX = np.array([[[1.5, 1.5, 1.5], [1.5, 0.25, 20]], [[0, 0, 0], [7, 8, 9]]])


@pytest.fixture
def text(tmp_path):
    def read_text(contents, name="a.txt", **options):
        Path(tmp_path, name.partition(":")[0]).write_text(contents)
        return read(tmp_path / name, **options)

    return read_text


@pytest.mark.parametrize("name", ["a.grdecl", "A.INC", "a.txt:PERMX"])
def test_a_keyword_has_its_repeats_grid_and_cell_size(text, name):
    image = text(DECK, name)
    assert_array_equal(image.array, PERMX)
    assert (image.spacing, image.unit) == ((2, 10, 20), "ft")


@pytest.mark.parametrize(
    ("deck", "cause"),
    [
        (DECK + "PORO\n 12*0.2 /", "PERMX, PORO. Name one"),
        (DECK + "MULTIPLY\n PERMX 2 /\n/", "it has MULTIPLY"),
        (DECK + "PERMX\n 12*1 /", "line 16 gives PERMX a second time"),
        (DECK.replace("3*0", "3*"), r"line 15 has '3\*'"),
        (DECK.replace(".25", "0,25"), "line 13 has '0,25'"),
        (DECK.replace("3*0", "2*0"), "11 values, which do not fill 2 x 2 x 3"),
        (DECK[: DECK.index("9 /")], "no / ends"),
        (DECK[DECK.index("PERMX") :], "Give shape, in the order NZ NY NX"),
    ],
)
def test_a_doubtful_deck_is_refused(text, deck, cause):
    with pytest.raises(ValueError, match=cause):
        text(deck, "a.grdecl")


def test_a_shape_in_the_decks_own_order_is_refused(text):
    with pytest.raises(ValueError, match="has the shape 2 x 2 x 3"):
        text(DECK, shape=(3, 2, 2))


def test_inactive_cells_have_no_data_unless_ignored(text):
    deck = DECK + "ACTNUM\n 10*1 1* 0 /"
    assert_array_equal(text(deck).array, np.where(PERMX == 9, np.nan, PERMX))
    assert_array_equal(text(deck, ignore="actnum").array, PERMX)


@pytest.mark.parametrize("end", ["\r", "\r\n"])
@pytest.mark.parametrize("name", ["a.DATA", "a.txt"])
def test_a_deck_may_have_any_line_ends(text, name, end):
    assert_array_equal(text(DECK.replace("\n", end), name).array, PERMX)


def test_a_column_named_like_a_keyword_is_a_table(text):
    assert text("PERMX\n3.5\n1.5\n2\n").array.tolist() == [3.5, 1.5, 2]


def wrapped(rows, width):
    lines = (row[start : start + width] for row in rows for start in range(0, len(row), width))
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


@pytest.mark.parametrize("width", [4, 6, 7])
@pytest.mark.parametrize("runs", [1, 6], ids=["all in one", "row by row"])
def test_wrapped_numbers_fill_a_given_shape(text, rng, width, runs):
    grid = rng.random((2, 3, 10))
    listing = "permeability\n" + wrapped(grid.reshape(runs, -1), width)
    assert_array_equal(text(listing, shape=grid.shape).array, grid)


@pytest.mark.parametrize(
    ("listing", "shape", "cause"),
    [
        ("5 1 7\n2 9 4\n", (3, 2), "has the shape 2 x 3"),
        ("5 1 7\n2 9 4\n8 3\n", None, "wrapped over lines, give shape"),
        ("5 1 7\n2 9 4\n8 3\n", (3, 4), "but 8 values follow"),
        ("5 1 7\n2 9\n4 8 3\n6 2 1\n7\n", (3, 4), "line 2 has 2 cells"),
    ],
)
def test_a_transposed_or_damaged_table_is_not_rewrapped(text, listing, shape, cause):
    with pytest.raises(ValueError, match=cause):
        text(listing, shape=shape)


def test_unnamed_positions_that_miss_a_point_are_refused(text, rng):
    points = np.column_stack([*np.indices((4, 5)).reshape(2, -1) / 2, rng.random(20)])
    listing = wrapped(np.delete(points, 7, axis=0), 3)
    with pytest.raises(ValueError, match="19 rows do not fill their grid of 4 x 5"):
        text(listing)
    assert text(listing, skip_columns=0).array.shape == (19, 3)


@pytest.mark.parametrize(("header", "mark"), [("a,b,c,d", ","), ("x y z Q", " ")])
def test_a_header_with_too_many_names_is_refused(text, header, mark):
    listing = f"{header}\n" + "5.5 1.5 7.5\n2.5 9.5 4.5\n".replace(" ", mark)
    with pytest.raises(ValueError, match=r"names 4 columns.* 3 cells.*skip_rows=1"):
        text(listing)
    assert text(listing, skip_rows=1).array.shape == (2, 3)
