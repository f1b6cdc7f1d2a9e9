import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
from numpy.lib import format as npy
from numpy.testing import assert_array_equal
from PIL import Image

from vankamg.files.reading import InputFile
from vankamg.files.stored import Hints, Source

VOLUME = np.random.default_rng(1).integers(0, 256, (5, 6, 7), dtype=np.uint8)
PLANE = VOLUME[0]


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name, rows=slice(None), **hints):
    return InputFile(Source.parse(name), Hints(**hints)).read(rows)


def append_pages(name, pages):
    for page in pages:
        tifffile.imwrite(name, page, append=True)


def pillow_stack(name, **options):
    first, *rest = map(Image.fromarray, VOLUME)
    first.save(name, save_all=True, append_images=rest, **options)


def as_rgb(grey):
    return np.stack([grey] * 3, axis=-1)


VOLUMES = {
    "c.npy": lambda name: np.save(name, VOLUME),
    "fortran.npy": lambda name: np.save(name, np.asfortranarray(VOLUME)),
    "big_endian.npy": lambda name: np.save(name, VOLUME.astype(">f4")),
    "packed.npz": lambda name: np.savez_compressed(name, volume=VOLUME),
    "workspace.mat": lambda name: scipy.io.savemat(name, {"v": VOLUME, "h": 0.1, "note": "hi"}),
    "packed.mat": lambda name: scipy.io.savemat(name, {"v": VOLUME * 1.0}, do_compression=True),
    "STACK.TIF": lambda name: tifffile.imwrite(name, VOLUME),
    "imagej.tif": lambda name: tifffile.imwrite(
        name, VOLUME, imagej=True, metadata={"axes": "ZYX"}
    ),
    "deflated.tiff": lambda name: tifffile.imwrite(name, VOLUME, compression="zlib"),
    "appended.tif": lambda name: append_pages(name, VOLUME),
    "rgb.tif": lambda name: tifffile.imwrite(name, as_rgb(VOLUME), photometric="rgb"),
    "pillow.tif": pillow_stack,
    "lzw.tif": lambda name: pillow_stack(name, compression="tiff_lzw"),
}


@pytest.mark.parametrize("name", VOLUMES)
def test_a_volume_reads_the_same_from_every_format_whole_or_in_slabs(name):
    VOLUMES[name](name)
    assert_array_equal(read(name), VOLUME)
    assert_array_equal(read(name, slice(1, 3)), VOLUME[1:3])
    assert read(name, slice(5, 5)).shape == (0, 6, 7)


@pytest.mark.filterwarnings("ignore:Corrupt EXIF")
@pytest.mark.parametrize("name", VOLUMES)
def test_a_file_cut_short_is_refused_by_name_or_still_right(name):
    VOLUMES[name](name)
    whole, messages = Path(name).read_bytes(), []
    for length in range(0, len(whole), 7):
        Path(name).write_bytes(whole[:length])
        try:
            values = read(name)
        except ValueError as error:
            messages.append(str(error))
        else:
            assert_array_equal(values, VOLUME, err_msg=f"cut to {length} bytes")
    assert len(messages) > len(whole) / 14
    assert all(message.startswith(f"Cannot read {name}: ") for message in messages)


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_a_grey_image_saved_in_colour_is_grey(mode, suffix):
    Image.fromarray(PLANE).convert(mode).save(f"image{suffix}")
    assert_array_equal(read(f"image{suffix}"), PLANE)


@pytest.mark.parametrize("pixels", [PLANE > 99, PLANE.astype(np.uint16) * 200], ids=["1", "16"])
def test_a_png_keeps_its_bits(pixels):
    Image.fromarray(pixels).save("image.png")
    assert_array_equal(read("image.png"), pixels)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_a_palette_gives_its_greys_or_else_its_labels(suffix):
    labels = PLANE % 3
    image = Image.fromarray(labels)
    image.putpalette([255, 255, 255, 0, 0, 0, 90, 90, 90])
    image.save(f"grey{suffix}")
    image.putpalette([255, 0, 0, 0, 255, 0, 0, 0, 255])
    image.save(f"painted{suffix}")
    assert_array_equal(read(f"grey{suffix}"), np.array([255, 0, 90])[labels])
    assert_array_equal(read(f"painted{suffix}"), labels)


@pytest.mark.parametrize(("channel", "cause"), [(1, "in colour"), (3, "not opaque")])
def test_colour_or_transparency_is_refused_at_its_pixel(channel, cause):
    pixels = np.full((4, 5, 4), 255, np.uint8)
    pixels[2, 3, channel] = 0
    Image.fromarray(pixels).save("image.png")
    with pytest.raises(ValueError, match=rf"image.png: .*{cause}.*\(2, 3\)"):
        read("image.png")


def test_slices_of_different_sizes_are_refused():
    append_pages("mixed.tif", [PLANE, PLANE[:5]])
    with pytest.raises(ValueError, match="6 x 7 uint8 and 5 x 7 uint8"):
        read("mixed.tif")


@pytest.mark.parametrize("name", ["a.png", "a.npz"])
def test_a_flipped_bit_is_caught_by_the_checksum(name):
    Image.fromarray(PLANE).save("a.png", compress_level=0)
    np.savez("a.npz", PLANE)
    data = bytearray(Path(name).read_bytes())
    data[len(data) // 2 + 5 if name == "a.png" else data.index(PLANE.tobytes())] ^= 1
    Path(name).write_bytes(data)
    with pytest.raises(ValueError, match=f"{name}: it is damaged"):
        read(name)


def test_a_raw_file_needs_a_shape_and_type_that_fit():
    VOLUME.astype(">u2").tofile("scan.raw")
    assert_array_equal(read("scan.raw", shape=(5, 6, 7), dtype=">u2"), VOLUME)
    assert_array_equal(read("scan.raw:>u2", shape=(5, 6, 7), dtype="float64"), VOLUME)
    with pytest.raises(ValueError, match="Give both --shape and --dtype"):
        read("scan.raw")
    with pytest.raises(ValueError, match="take 210 bytes, but it holds 420"):
        read("scan.raw", shape=(5, 6, 7), dtype="uint8")


@pytest.mark.parametrize("name", ["two.npz", "two.mat"])
def test_one_of_several_arrays_must_be_named(name):
    np.savez("two.npz", kx=VOLUME, kz=VOLUME // 2)
    scipy.io.savemat("two.mat", {"kx": VOLUME, "kz": VOLUME // 2})
    assert_array_equal(read(f"{name}:kz"), VOLUME // 2)
    for unclear in (name, f"{name}:ky"):
        with pytest.raises(ValueError, match=f"kx, kz. Name one, as in {name}:kx"):
            read(unclear)


def test_a_matlab_vector_is_a_1d_grid():
    scipy.io.savemat("v.mat", {"v": np.arange(4.0)})
    assert read("v.mat").tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("values", [PLANE > 99, PLANE * 0.5], ids=["logical", "double"])
@pytest.mark.parametrize("packed", [False, True])
def test_a_sparse_matlab_array_is_filled_in(values, packed):
    scipy.io.savemat("s.mat", {"h": 1, "s": scipy.sparse.csc_matrix(values)}, do_compression=packed)
    assert_array_equal(read("s.mat"), values, strict=True)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "values", [PLANE, scipy.sparse.eye(3, format="csc")], ids=["full", "sparse"]
)
def test_no_wrong_byte_in_a_matlab_file_crashes_the_process(values):
    scipy.io.savemat("m.mat", {"m": values})
    whole, refused = Path("m.mat").read_bytes(), 0
    for place in range(128, len(whole)):
        for byte in (0, 8, 14, 99):
            Path("m.mat").write_bytes(whole[:place] + bytes([byte]) + whole[place + 1 :])
            try:
                InputFile(Source(Path("m.mat")), Hints()).read(slice(1))
            except (ValueError, MemoryError):
                refused += 1
    assert refused > 50


class Trap:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


@pytest.mark.parametrize("name", ["objects.npy", "objects.npz", "pickle.npy"])
def test_nothing_is_unpickled(name):
    np.save("objects.npy", np.array([Trap()]))
    np.savez("objects.npz", np.array([Trap()]))
    Path("pickle.npy").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(ValueError, match=f"Cannot read {name}"):
        read(name)
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("complex.npy", "complex128"),
        ("complex.mat", "complex128"),
        ("four.npy", "1, 2 or 3 axes"),
        ("hdf5.mat", "damaged"),
        ("absent.npy", "No such file"),
        ("sheet.xlsx", "damaged"),
        ("sheet.ods", "Save it as .xlsx or CSV"),
        ("sheet.zip", "suffix"),
        (".", "folder"),
    ],
)
def test_what_is_not_a_grid_of_reals_is_refused(name, cause):
    np.save("complex.npy", VOLUME * 1j)
    scipy.io.savemat("complex.mat", {"z": VOLUME * 1j})
    np.save("four.npy", np.stack([VOLUME] * 2))
    Path("hdf5.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400))
    for suffix in ("xlsx", "ods", "zip"):
        Path(f"sheet.{suffix}").write_bytes(b"PK")
    with pytest.raises(ValueError, match=f"Cannot read {name}: .*{cause}"):
        read(name)


@pytest.mark.parametrize("name", ["huge.npy", "huge.npz"])
def test_a_huge_array_is_refused_from_its_header(name):
    with open("huge.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**5,) * 3}
        npy.write_array_header_1_0(file, header)
    with zipfile.ZipFile("huge.npz", "w") as archive:
        archive.write("huge.npy")
    with pytest.raises(MemoryError, match=f"{name} needs about 8 PB"):
        read(name)
