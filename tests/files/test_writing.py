import base64
import os
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from tests.files.grids import even
from vankamg.files.atomic import check_destination, written_whole
from vankamg.files.reading import InputFile
from vankamg.files.stored import Hints, Source
from vankamg.files.writing import write_fields

LOADERS = {
    ".npy": np.load,
    ".NPY": np.load,
    ".raw": np.fromfile,
    ".tif": tifffile.imread,
    ".csv": lambda path: np.loadtxt(path, delimiter=","),
}


@pytest.mark.parametrize("shape", [(5,), (4, 2), (1, 6), (3, 4, 5), (5, 4, 3), (2, 1, 1)], ids=str)
@pytest.mark.parametrize("suffix", LOADERS)
def test_other_programs_and_our_reader_get_every_bit_back(tmp_path, rng, suffix, shape):
    field, path = rng.standard_normal(shape), tmp_path / f"u{suffix}"
    write_fields(path, {"u": field}, even(shape))
    assert os.listdir(tmp_path) == [path.name]
    assert_array_equal(LOADERS[suffix](path).ravel(), field.ravel())
    hints = Hints(shape, "float64") if suffix == ".raw" else Hints()
    expected = np.atleast_2d(field) if suffix == ".tif" else field
    assert_array_equal(InputFile(Source(path), hints).read(), expected, strict=True)


@pytest.mark.parametrize(
    ("on_cells", "place", "extent"),
    [(True, "CellData", "0 2 0 3 0 0"), (False, "PointData", "0 1 0 2 0 0")],
)
def test_vti_runs_through_x_first_and_records_the_grid(tmp_path, on_cells, place, extent):
    field = np.array([[1, 2, 3], [4, 5, 6]], np.float32)
    write_fields(tmp_path / "u.vti", {"u": field}, even((2, 3), (0.5, 2.0), 0.5, on_cells))
    image = ElementTree.parse(tmp_path / "u.vti").find("ImageData")
    assert image.attrib == {"WholeExtent": extent, "Origin": "0.5 0.5 0", "Spacing": "0.5 2.0 1"}
    array = image.find(f"Piece/{place}/DataArray")
    payload = base64.b64decode(array.text)
    assert (array.get("type"), int.from_bytes(payload[:8], "little")) == ("Float32", 24)
    assert np.frombuffer(payload[8:], "<f4").tolist() == [1, 4, 2, 5, 3, 6]


@pytest.mark.parametrize(
    ("failure", "message"),
    [(KeyboardInterrupt(), None), (OSError(28, "No space left"), "u.csv: No space left")],
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, failure, message):
    path = tmp_path / "u.csv"
    path.write_text("old")

    def write_half():
        with written_whole(path) as temporary:
            temporary.write_text("ne")
            raise failure

    with pytest.raises(type(failure), match=message):
        write_half()
    assert (os.listdir(tmp_path), path.read_text()) == (["u.csv"], "old")


def test_a_replaced_file_keeps_its_links_and_permissions(tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    real.touch(0o640)
    link.symlink_to(real)
    with written_whole(link) as temporary:
        temporary.write_text("new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (
        True,
        "new",
        0o640,
    )


@pytest.mark.parametrize("alias", ["f.npy", "sub/../f.npy", "soft.npy", "hard.npy"])
def test_an_input_is_recognised_under_any_name(tmp_path, monkeypatch, alias):
    monkeypatch.chdir(tmp_path)
    Path("sub").mkdir()
    Path("f.npy").touch()
    Path("soft.npy").symlink_to("f.npy")
    Path("hard.npy").hardlink_to("f.npy")
    with pytest.raises(ValueError, match="it is the input"):
        check_destination(alias, [tmp_path / "f.npy"])


@pytest.mark.parametrize(("name", "cause"), [("absent/u.npy", "no folder"), (".", "is a folder")])
def test_a_destination_that_cannot_work_is_refused(tmp_path, name, cause):
    with pytest.raises(ValueError, match=cause):
        check_destination(tmp_path / name)
