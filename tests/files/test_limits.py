"""Small files that ask for too much are refused, in a process whose memory is capped."""

import bz2
import importlib.util
import json
import os
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import zarr
from numpy.lib import format as npy

import vankamg as vm

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")

UNDER_A_CAP = """
import contextlib, io, json, resource, sys
from vankamg.cli import main
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
found = {}
for name in sys.argv[1:]:
    with contextlib.redirect_stderr(io.StringIO()) as text:
        found[name] = main(["conductivity", name, "--threshold", "1"]), text.getvalue()
print(json.dumps(found))
"""
CAUSES = {
    "deep.vti": "nested over 100 deep",
    "gzip.nrrd": "do not unpack to the 8 bytes",
    "bzip2.nrrd": "do not unpack to the 8 bytes",
    "packed.mha": "do not unpack to the 8 bytes",
    "even.DATA": "needs about",
    "uneven.DATA": "needs about",
    "coordinate.nc": "needs about",
    "coordinate.npz": "needs about",
    "loop.zarr": "links to a group that holds it",
    "tiny.zarr": "27,000,000 chunks of 1 x 1 x 1",
    "tiny.h5": "27,000,000 chunks of 1 x 1 x 1",
    "far.xlsx": "needs about",
}
NEEDS = {"deep.vti": "vtkmodules", "packed.mha": "SimpleITK"}


def write_files():
    Path("deep.vti").write_text(
        '<VTKFile type="ImageData">' + "<a>" * 200_000 + "</a>" * 200_000 + "</VTKFile>"
    )
    # Flushed blocks of zeros can be repeated, here to 3 GB.
    stream = zlib.compressobj(wbits=31)
    first, block = (stream.compress(bytes(10**7)) + stream.flush(zlib.Z_FULL_FLUSH) for _ in "12")
    head = "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 2 2 2\nencoding: {}\n\n"
    Path("gzip.nrrd").write_bytes(head.format("gzip").encode() + first + 300 * block)
    Path("bzip2.nrrd").write_bytes(head.format("bzip2").encode() + bz2.compress(bytes(10**6)))
    head = "NDims = 3\nDimSize = 2 2 2\nElementType = MET_UCHAR\nCompressedData = True\n"
    Path("packed.mha").write_bytes(
        f"{head}ElementDataFile = LOCAL\n".encode() + first + 300 * block
    )

    deck = "DIMENS\n 1 1 60000000 /\nDX\n 60000000*1 /\nDY\n 60000000*1 /\nDZ\n {} /\n"
    for name, layers in (("even", "60000000*1"), ("uneven", "2 59999999*1")):
        Path(f"{name}.DATA").write_text(deck.format(layers) + "PERMX\n 60000000*1 /\n")

    with h5py.File("coordinate.nc", "w") as file:
        (x := file.create_dataset("x", (4 * 10**9,), "f8", chunks=(10**6,))).make_scale()
        file.create_dataset("k", x.shape, "u1", chunks=(10**6,)).dims[0].attach_scale(x)
    with zipfile.ZipFile("coordinate.npz", "w") as archive:
        for name, dtype in (("k", "|u1"), ("x", "<f8")):
            with archive.open(f"{name}.npy", "w") as file:
                header = {"descr": dtype, "fortran_order": False, "shape": (4 * 10**9,)}
                npy.write_array_header_1_0(file, header)

    zarr.open_group("loop.zarr", mode="w")
    for name in "ab":
        Path("loop.zarr", name).symlink_to(".")
    tiny = {"shape": (300,) * 3, "chunks": (1, 1, 1), "dtype": np.uint8}
    zarr.open_array("tiny.zarr", mode="w", **tiny)
    with h5py.File("tiny.h5", "w") as file:
        file.create_dataset("k", **tiny)

    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD100000"] = 1, 2
    book.save("far.xlsx")


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    names = [name for name in CAUSES if importlib.util.find_spec(NEEDS.get(name, "os"))]
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("limits"))
        write_files()
        # Each thread's arena and stack count towards the cap.
        threads = {"OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"}
        line = [sys.executable, "-c", UNDER_A_CAP, *names]
        done = subprocess.run(line, env=os.environ | threads, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("name", CAUSES)
def test_a_file_past_a_limit_is_refused_by_name_and_cause(outcomes, name):
    if name not in outcomes:
        pytest.skip(f"needs {NEEDS[name]}")
    code, message = outcomes[name]
    assert code == 2
    assert name in message
    assert CAUSES[name] in message


def test_a_crop_of_tiny_chunks_is_read(tmp_path):
    zarr.open_array(tmp_path / "a.zarr", mode="w", shape=(300,) * 3, chunks=(1, 1, 1), dtype="u1")[
        0, 0, 1
    ] = 7
    assert vm.read(tmp_path / "a.zarr", crop=np.s_[:1, :1, :2]).array.ravel().tolist() == [0, 7]
