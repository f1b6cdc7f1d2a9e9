"""Text that states its own grid is never read as a long table. Nor is a workbook misread."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from vankamg import read

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.usefixtures("in_a_new_folder"),
]

VOLUME = np.random.default_rng(0).uniform(1, 9, (2, 3, 6)).round(4)
PLANE = VOLUME[:, 0]
BOHR = 0.529177


def saved(head, values, width=1, name="a.txt", tail=""):
    words = [str(value) for value in np.ravel(values)]
    lines = [" ".join(words[start : start + width]) for start in range(0, len(words), width)]
    Path(name).write_text("\n".join([head, *lines, tail]))
    return name


ESRI = "NCOLS 6\nNROWS 2\nxllcorner 4.5\nyllcorner 0\ncellsize 30"


@pytest.mark.parametrize("width", [6, 3, 5, 12])
@pytest.mark.parametrize(("line", "mark"), [("", -9999), ("\nNODATA_value -1", -1)])
def test_an_esri_grid_has_its_own_shape_gaps_and_cell_size(width, line, mark):
    image = read(saved(ESRI + line, np.where(PLANE > 7, mark, PLANE), width, "a.asc"))
    assert_array_equal(image.array, np.where(PLANE > 7, np.nan, PLANE))
    assert image.spacing == (30, 30)


OPENDX = """\
# Data from APBS
object 1 class gridpositions counts 2 3 6
origin 0 0 0
delta 3 0 0
delta 0 2 0
delta 0 0 1
object 2 class gridconnections counts 2 3 6
object 3 class array type double rank 0 items 36 data follows"""
CUBE = """\
Density
OUTER LOOP: X, MIDDLE LOOP: Y, INNER LOOP: Z
    1    0.0    0.0    0.0
    2    3.0    0.0    0.0
    3    0.0    2.0    0.0
    6    0.0    0.0    1.0
    8    8.0    0.0    0.0    0.0"""
VOLUMES = {
    "a.dx": (OPENDX, 3, (3, 2, 1)),
    "dx.txt": (OPENDX, 1, (3, 2, 1)),
    "a.cube": (CUBE, 6, (3 * BOHR, 2 * BOHR, BOHR)),
    "cube.txt": (CUBE, 6, (3 * BOHR, 2 * BOHR, BOHR)),
    "a.gslib": ("A field\n1 6 3 2 0.5 1 1.5 1 2 3 1\npermeability", 1, (3, 2, 1)),
    "counts.out": ("A field\n1 6 3 2\npermeability (mD)", 1, None),
    "sgems.dat": ("grid (6x3x2)\n1\nk", 1, None),
}


@pytest.mark.parametrize("name", VOLUMES)
def test_a_volume_in_text_has_the_grid_of_its_header(name):
    head, width, spacing = VOLUMES[name]
    image = read(saved(head, VOLUME, width, name))
    assert_array_equal(image.array, VOLUME)
    assert image.spacing == (spacing and pytest.approx(spacing, rel=1e-5))


@pytest.mark.parametrize(
    ("head", "values", "name"),
    [(ESRI, PLANE, "a.asc"), *((VOLUMES[n][0], VOLUME, n) for n in ("a.dx", "a.cube", "a.gslib"))],
)
def test_a_grid_that_is_cut_short_is_refused(head, values, name):
    with pytest.raises(ValueError, match=r"cut short|damaged"):
        read(saved(head, values[:1], 1, name))


@pytest.mark.parametrize(
    ("name", "head"),
    [
        ("a.dx", OPENDX.replace("items 36 ", "items 99\n")),
        ("a.cube", CUBE.replace("    1 ", "   -1 ", 1) + "\n99"),
        ("a.cube", CUBE.replace("0.0\n", "0.0 2000000000\n", 1)),
    ],
    ids=["items", "orbitals", "values"],
)
def test_no_library_waits_for_numbers_that_a_header_promises(name, head):
    with pytest.raises(ValueError, match="cut short"):
        read(saved(head, VOLUME, 6, name))


def test_one_of_a_cubes_orbitals_is_taken_by_a_crop():
    head = CUBE.replace("    1    0.0    0.0    0.0", "   -1 0.0 0.0 0.0 2") + "\n2 7 8"
    name = saved(head, np.stack([VOLUME, -VOLUME], -1), 6, "a.cube")
    with pytest.raises(ValueError, match=r"crop=np\.s_\[0:1, :, :, :\]"):
        read(name)
    assert_array_equal(read(name, crop=np.s_[1:, :, :, :]).array, -VOLUME)


def test_gslib_without_a_grid_needs_a_shape_or_positions():
    rows = np.column_stack([VOLUME.ravel(), np.where(VOLUME > 7, -999, -VOLUME).ravel()])
    name = saved("Two variables\n2\nk\nlog ratio", rows, 2)
    with pytest.raises(ValueError, match=r"GSLIB .* 36 rows\. Give shape, in the order NZ NY NX"):
        read(name)
    found = read(name, "log ratio", shape=VOLUME.shape).array
    assert_array_equal(found, np.where(VOLUME > 7, np.nan, -VOLUME))
    rows = [(x, 2 * y, k) for (x, y), k in np.ndenumerate(PLANE)]
    image = read(saved("Points\n3\nX\nY\nk", rows, 3))
    assert (image.array.tolist(), image.spacing) == (PLANE.tolist(), (1, 2))
    assert_array_equal(
        read(saved("Points\n3\nX\nY\nk", rows[::-1], 3), "k", shape=(2, 6)).array, PLANE
    )


@pytest.mark.parametrize(
    "head",
    [
        "# NX 6\n# NY 2",
        "nx = 6, ny = 2, dx = 0.5",
        "# shape = (6, 2)",
        "% 6x2 cells, run of 2024-01-05",
        "ZONE I=6, J=2",
        "define Lattice 6 2",
    ],
)
@pytest.mark.parametrize("width", [1, 3])
def test_a_header_that_states_a_grid_is_followed_or_refused(head, width):
    with pytest.raises(ValueError, match=r"states a grid of 6 x 2.*ignore=\['header'\]") as error:
        read(saved(head, PLANE, width))
    assert re.search(r"shape=\(2, 6\) if the first count runs fastest", str(error.value))
    assert_array_equal(read("a.txt", shape=(2, 6)).array, PLANE)
    assert read("a.txt", ignore="header").array.shape[0] == 12 // width
    assert_array_equal(read(saved(head, PLANE, 6)).array, PLANE)


def test_a_date_above_a_table_is_no_grid():
    assert_array_equal(read(saved("Exported 2024-03-04 02:06, 3/4", PLANE, 1)).array, PLANE.ravel())


def test_a_short_table_under_named_counts_and_a_bare_line_of_counts_are_refused():
    with pytest.raises(ValueError, match="states a grid of 6 x 3"):
        read(saved("# NX 6\n# NY 3", PLANE, 6))
    for width in (1, 2):
        with pytest.raises(ValueError, match="skip_rows=1"):
            read(saved("6 2", np.int_(PLANE), width))
    with pytest.raises(ValueError, match="states a grid of 6 x 2"):
        read(saved("6 2", PLANE), skip_rows=1)


@pytest.mark.parametrize(
    "options", [{"header": False, "index": False}, {}, {"startrow": 3, "startcol": 2}], ids=str
)
@pytest.mark.parametrize("values", [VOLUME[0], VOLUME[0, :, :1]], ids=["table", "column"])
def test_a_workbook_is_read_as_its_table(options, values):
    pd.DataFrame(values).to_excel("a.xlsx", **options)
    assert_allclose(read("a.xlsx").array, values.squeeze())


def test_one_of_several_sheets_must_be_named():
    points = pd.DataFrame([(x, y / 2, k, -k) for (x, y), k in np.ndenumerate(PLANE)])
    with pd.ExcelWriter("a.xlsx") as book:
        pd.DataFrame([["Measured in May"]]).to_excel(
            book, sheet_name="Notes", header=False, index=False
        )
        pd.DataFrame(PLANE).to_excel(book, sheet_name="Grid")
        points.to_excel(
            book, sheet_name="Points", header=["x (mm)", "y \uff08mm\uff09", "k", "T"], index=False
        )
    with pytest.raises(ValueError, match=r"sheets Grid, Points\. Name one, as in a\.xlsx:Grid"):
        read("a.xlsx")
    assert_array_equal(read("a.xlsx:Grid").array, PLANE)
    image = read("a.xlsx:Points/T")
    assert (image.array.tolist(), image.spacing, image.unit) == ((-PLANE).tolist(), (1, 0.5), "mm")


@pytest.mark.parametrize(
    ("cell", "fault"), [(None, "is empty"), ("=A1", "is empty"), ("#N/A", "#N/A")]
)
def test_a_cell_of_a_workbook_with_no_number_is_named(cell, fault):
    book = openpyxl.Workbook()
    for row in ([1.5, 2.5, 3.5], [4.5, cell, 1.5], [2.5, 9.5, 0.5]):
        book.active.append(row)
    book.save("a.xlsx")
    with pytest.raises(ValueError, match=f"line 2, column 2 .*{fault}"):
        read("a.xlsx")
