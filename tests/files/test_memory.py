import tracemalloc

import numpy as np
import pytest
import scipy.io
import tifffile

from vankamg.files import reading, stored
from vankamg.files.stored import Hints, Source


@pytest.fixture
def measure(monkeypatch):
    """The most memory that reading a file takes, and the most that a guard asked for."""

    def measure(path):
        asked = []
        monkeypatch.setattr(stored, "require_memory", lambda needed, *_: asked.append(needed))
        tracemalloc.start()
        try:
            reading.InputFile(Source(path), Hints()).read()
            return tracemalloc.get_traced_memory()[1], max(asked)
        finally:
            tracemalloc.stop()

    return measure


@pytest.mark.parametrize(
    ("shape", "spelling"),
    [((60000, 1), "%d"), ((30000, 3), "%d"), ((500, 400), "%.6f"), ((1, 200000), "%.18e")],
    ids=str,
)
def test_a_table_takes_what_its_guard_says(measure, tmp_path, rng, shape, spelling):
    path = tmp_path / "table.txt"
    np.savetxt(path, rng.uniform(1, 9, shape), spelling, header="a table", comments="")
    peak, guard = measure(path)
    assert peak <= 40 * path.stat().st_size
    assert guard / 1.5 <= peak <= 1.5 * guard


def test_listed_points_take_what_their_guard_says(measure, tmp_path):
    np.savetxt(tmp_path / "points.txt", np.indices((200, 150, 1)).reshape(3, -1).T, "%d")
    peak, guard = measure(tmp_path / "points.txt")
    assert guard / 1.5 <= peak <= 1.5 * guard


WRITERS = {
    "plain.tif": tifffile.imwrite,
    "lzw.tif": lambda path, a: tifffile.imwrite(path, a, compression="lzw"),
    "strip.tif": lambda path, a: tifffile.imwrite(path, a, compression="zlib", rowsperstrip=10**6),
    "rgb.tif": lambda path, a: tifffile.imwrite(path, np.stack([a] * 3, -1), photometric="rgb"),
    "plain.mat": lambda path, a: scipy.io.savemat(path, {"a": a}),
    "packed.mat": lambda path, a: scipy.io.savemat(path, {"a": a}, do_compression=True),
    "packed.npz": np.savez_compressed,
    "plain.npy": np.save,
}


@pytest.mark.parametrize("shape", [(2000, 2000), (25, 400, 400)], ids=str)
@pytest.mark.parametrize("name", WRITERS)
def test_a_binary_file_takes_what_its_guard_says(measure, tmp_path, rng, name, shape):
    WRITERS[name](tmp_path / name, rng.integers(0, 256, shape, np.uint8))
    peak, guard = measure(tmp_path / name)
    assert guard / 1.5 <= peak <= 1.5 * guard
