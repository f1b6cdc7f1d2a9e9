import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from vankamg.files.reading import InputFile
from vankamg.files.stored import Hints, Source

GRID = [[0.5, -1.25, 1234.5], [2.0, 1e-5, -7.0]]
CLEAN = "0.5,-1.25,1234.5\n2,1e-05,-7\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")

    def read(content, name="table.csv", column=None, **hints):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return InputFile(Source(folder / name, column), Hints(**hints)).read().tolist()

    return read


SPELLINGS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned spaces": "  0.5  -1.25  1234.5\n  2    1e-05    -7\n",
    "tabs and spaces": "0.5 -1.25\t1234.5\n2\t\t1e-05 -7\n",
    "comma and space": CLEAN.replace(",", ", "),
    "decimal commas": "0,5;-1,25;1234,5\n2;1e-05;-7\n",
    "decimal commas and spaces": "0,5 -1,25 1234,5\n2 1,0E-05 -7\n",
    "quoted decimal commas": '"0,5","-1,25","1234,5"\n2,"0,00001",-7\n',
    "German thousands": "0,5;-1,25;1.234,5\n2;1e-05;-7\n",
    "French thousands": "0,5;-1,25;1\u202f234,5\n2;1e-05;-7\n",
    "English thousands": '0.5,-1.25,"1,234.5"\n2,1e-05,-7\n',
    "Fortran exponents": "5.0D-01 -1.25D+00 1.2345D+03\n2. 1.0d-5 -7.\n",
    "true minus signs": CLEAN.replace(",-", ",\N{MINUS SIGN}"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows code page": f"Température, °C\n{CLEAN}".encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n \n"),
    "comments": f"# 1,2,3\n% note\n{CLEAN}# end\n",
    "title with numbers": f"Run 3 of 12\n2024-01-05\n{CLEAN}",
    "title, header and units": f"Sources,,\n\na,b,c\n-,-,m\n{CLEAN}",
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty margins": ",a,b,c,,\n,0.5,-1.25,1234.5,,\n,2,1e-05,-7,,\n",
    "an empty row under a title": f"Sources,,\n,,\n{CLEAN}",
    "R with no corner": '"V1" "V2" "V3"\n"4" 0.5 -1.25 1234.5\n"9" 2 1e-05 -7\n',
    "R with no header": '"1" 0.5 -1.25 1234.5\n"2" 2 1e-05 -7\n',
    "R with named rows": '"V1" "V2" "V3"\n"top row" 0.5 -1.25 1234.5\n"end" 2 1e-05 -7\n',
    "pandas": ",0,1,2\n0,0.5,-1.25,1234.5\n1,2,1e-05,-7\n",
    "R": '"","V1","V2","V3"\n"1",0.5,-1.25,1234.5\n"2",2,1e-05,-7\n',
    "a column of notes": "a,b,c,note\n0.5,-1.25,1234.5,checked\n2,1e-05,-7,\n",
    "pandas twice": ",Unnamed: 0,a,b,c\n0,0,0.5,-1.25,1234.5\n1,1,2,1e-05,-7\n",
    "named rows": "top,0.5,-1.25,1234.5\nbottom,2,1e-05,-7\n",
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_a_table_reads_the_same_however_it_was_saved(read, content):
    assert read(content) == GRID


@given(
    values=arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=5),
        elements=st.floats(allow_nan=False, allow_infinity=False),
    ),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    title=st.sampled_from(["", "Sample 7, left half\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_any_numbers_come_back_exactly(read, values, style, title, encoding):
    delimiter, decimal = style
    rows = (delimiter.join(f"{x:.17e}".replace(".", decimal) for x in row) for row in values)
    content = (title + "\r\n".join(rows)).encode(encoding)
    assert read(content, "T.TXT", skip_rows=0, skip_columns=0) == values.tolist()


@pytest.mark.parametrize(
    "content",
    [
        "0.5\n-1\n2.03\n",
        'Title\n""\nf\n0.5\n-1\n2.03\n',
        "0.5,-1,2.03",
        "f\n0,5\n-1\n2,03\n",
        ",0\n0,0.5\n1,-1\n2,2.03\n",
    ],
)
def test_one_row_or_column_is_a_1d_grid(read, content):
    assert read(content) == [0.5, -1, 2.03]


def test_whole_numbers_between_commas_are_not_thousands(read):
    assert read("1,255,255\n1,100,200\n") == [[1, 255, 255], [1, 100, 200]]


def test_a_header_of_two_names_settles_two_columns(read):
    assert read("a,b\n1,5\n2,25\n") == [[1, 5], [2, 25]]


def test_a_spreadsheet_of_booleans_is_a_mask(read):
    assert read("TRUE;FALSE\nFALSE;TRUE\n") == [[1, 0], [0, 1]]


@pytest.mark.parametrize("name", ["f.out", "f", "f.asc", "f.xls", "f.mat", "f.npy", "f.raw"])
@pytest.mark.parametrize("dtype", [None, "uint8"])
def test_text_is_known_by_its_content(read, name, dtype):
    assert read(CLEAN, name, shape=(2, 3), dtype=dtype) == GRID


def test_raw_bytes_that_look_like_text_are_raw(read):
    assert read("1 2\n", "f.raw", shape=(4,), dtype="uint8") == list(b"1 2\n")


@pytest.mark.parametrize(
    ("cause", "opening"),
    [
        ("starts like a .vtk file", "# vtk DataFile Version 3.0\nLOOKUP_TABLE default"),
        ("no / ends the values of PERMX", "-- in mD\nPERMX"),
        (
            "the wrapped MATLAB display format is not read",
            "  Columns 1 through 3\n7 8 9\n  Columns 4 through 6",
        ),
    ],
)
def test_another_text_format_is_no_table(read, cause, opening):
    with pytest.raises(ValueError, match=cause):
        read(f"{opening}\n4 2 3\n1 5 6\n", "f.out")


@pytest.mark.parametrize("skip_rows", [None, 4])
@pytest.mark.parametrize("factor", ["1.0e+03 *", "1.0e+003  *"])
def test_the_common_factor_that_matlab_shows_counts(read, factor, skip_rows):
    shown = f"A =\n\n   {factor}\n\n    1.5000   -0.2500\n         0    2.0000\n"
    assert read(shown, skip_rows=skip_rows) == [[1500, -250], [0, 2000]]


@pytest.mark.parametrize("content", ["1,2,3\n4,5,6\n7,8,9\n", "0,0,1\n1,0,1\n1,1,0\n0,1,1\n"])
def test_whole_numbers_like_the_rest_are_values(read, content):
    assert read(content) == np.loadtxt(content.splitlines(), delimiter=",").tolist()


@pytest.mark.parametrize("cell", ["{:.3f}", '"{:.3f}"'])
def test_a_very_long_row_is_split_between_its_cells(read, rng, cell):
    values = rng.integers(-(10**6), 10**6, (2, 20000)) / 1000
    rows = ([cell.format(x).replace(".", ",") for x in row] for row in values)
    delimiter = "," if '"' in cell else ";"
    assert read("\n".join(map(delimiter.join, rows))) == values.tolist()


def test_a_shape_folds_a_flat_table_in_c_order(read):
    flat = "\n".join(map(str, range(24)))
    assert read(flat, shape=(2, 3, 4)) == np.arange(24).reshape(2, 3, 4).tolist()


@pytest.mark.parametrize(
    ("content", "doubt", "answer", "expected"),
    [
        ("1,5\n2,25\n", "line 1 has 1,5.*--decimal", {"decimal": ","}, [1.5, 2.25]),
        ("1,5\n2,25\n", "line 1 has 1,5.*--decimal", {"decimal": "."}, [[1, 5], [2, 25]]),
        ("7\t1,234\n", "line 1 has 1,234.*--decimal", {"decimal": "."}, [7, 1234]),
        ("7;1.234\n", "line 1 has 1.234.*--decimal", {"decimal": "."}, [7, 1.234]),
        ("0,1,2\n0.5,1.0,2.5\n", "line 1 .*--skip-rows 1", {"skip_rows": 1}, [0.5, 1, 2.5]),
        ("1,2\n,\n3,4\n", "line 2, .*empty.*--skip-empty", {"skip_empty": True}, [[1, 2], [3, 4]]),
        ("1;2;\n3;4;\n", "column 3 is empty.*--skip-empty", {"skip_empty": True}, [[1, 2], [3, 4]]),
        (";1;2\n;3;4\n", "column 1 is empty.*--skip-empty", {"skip_empty": True}, [[1, 2], [3, 4]]),
        ("V1 V2\n4 5 7\n9 3 4\n", "--skip-columns 1", {"skip_columns": 1}, [[5, 7], [3, 4]]),
        ('"1" "2"\n"1" 5 7\n"2" 3 4\n', "--skip-rows 1", {"skip_rows": 1}, [[5, 7], [3, 4]]),
        ("0.0;5.5\n0.5;3.5\n1.0;4.5\n", "--skip-columns 1", {"skip_columns": 1}, [5.5, 3.5, 4.5]),
        ("0\n5\n3\n", "line 1 .*--skip-rows 0", {"skip_rows": 0}, [0, 5, 3]),
        ("0;7\n1;5\n", "column 1 .*--skip-columns 0", {"skip_columns": 0}, [[0, 7], [1, 5]]),
        ("x,y,z\n1,5,2\n1,5,7\n", "do not fill", {"skip_columns": 0}, [[1, 5, 2], [1, 5, 7]]),
    ],
)
def test_an_ambiguous_table_is_refused_until_the_user_settles_it(
    read, content, doubt, answer, expected
):
    with pytest.raises(ValueError, match=f"table.csv: .*{doubt}"):
        read(content)
    assert read(content, **answer) == expected


@pytest.mark.parametrize(
    ("content", "place"),
    [
        ("1,2,3\n4,5\n7,8,9\n", "line 2 has 2 cells"),
        ("1,2\n4,5,6\n7,8,9\n", "line 1 has 2 cells"),
        ("1,2,3\n\n4,,6\n", "line 3, column 2 is empty"),
        ("1\t2\t3\n4\t\t6\n", "line 2, column 2 is empty"),
        (",2,3\n4,5,6\n7,8,9\n", "line 1, column 1 is empty"),
        ("x,y,Q\n0,0,5\nnan,1,7\n", "the column 'x' has the position nan"),
        ("a,b\n1.5,2 mm\n2.5,3 mm\n", "line 2, column 2 has '2 mm'"),
        ("1,x,3\n4,5,6\n", "line 1, column 2 has 'x'"),
        ("\N{EN DASH}1.5\n2.5\n".encode("cp1252"), "line 1, column 1 has '\ufffd1.5'"),
        ("1.O\n2.5\n", "line 1, column 1 has '1.O'"),
        ("f\nabout 0.5\n2.5\n3.5\n", "line 2 .*'about'"),
        ("#N/A,2,3\n4,5,6\n", "line 1, column 1 has '#N/A'"),
        ('f\n1.5\n""\n2.5\n', "line 3, column 1 is empty"),
        ("a,b,c\n1,2,\n3,4,\n", "line 2, column 3 is empty"),
        ("1,5;2\n3;4.5\n", "line 2, column 2 has 4.5"),
        ("1,2,3\n4,5,6\nTotal,7,9\n", "line 3, column 1 has 'Total'"),
        ("# shape: 2 x 2 x 3\n1,2,3\n4,5,6\n", "line 1 gives the shape 2 x 2 x 3, but 6 values"),
        ("1,2,3\n4,5,\0\0\0\0", "line 2 has the control character"),
        ("a,b,c\n", "it holds no numbers"),
        ("", "it is empty"),
    ],
)
def test_damage_is_named_by_file_place_and_cause(read, content, place):
    with pytest.raises(ValueError, match=f"table.csv: {place}"):
        read(content)
