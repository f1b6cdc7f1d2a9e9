import os
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from vankamg.files.reading import InputFile
from vankamg.files.stored import Hints, Source

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STACK = np.random.default_rng(2).integers(-100, 100, (5, 6, 7))
GREYS = STACK.astype(np.uint8)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "stack.tif"


def opened(path, *ignore):
    return InputFile(Source(path), Hints(ignore=ignore))


@pytest.mark.parametrize("compression", ["lzw", "zstd", "packbits"])
@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "u4", "f4", "f8"])
def test_compressed_values_come_back_exactly(path, dtype, byteorder, compression):
    tifffile.imwrite(path, STACK.astype(dtype), byteorder=byteorder, compression=compression)
    assert_array_equal(opened(path).read(), STACK.astype(dtype), strict=True)


@pytest.mark.parametrize("orientation", [3, 6])
def test_an_orientation_tag_turns_nothing(path, orientation):
    tifffile.imwrite(path, GREYS[0], compression="lzw", extratags=[(274, "H", 1, orientation)])
    assert_array_equal(opened(path).read(), GREYS[0])


@pytest.mark.skipif(4 not in tifffile.TIFF.DECOMPRESSORS, reason="needs codecs of 2026.3")
def test_a_group_4_mask_is_read(path):
    Image.fromarray(STACK[0] > 0).save(path, compression="group4")
    assert_array_equal(opened(path).read(), STACK[0] > 0)


def test_without_imagecodecs_the_extra_is_named(path, monkeypatch):
    tifffile.imwrite(path, GREYS, compression="lzw")
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    with pytest.raises(ImportError, match=r"imagecodecs.*vankamg\[images\]"):
        opened(path).read()


@pytest.mark.parametrize(
    "options", [{"imagej": True, "metadata": {"mode": "grayscale"}}, {"ome": True}]
)
@pytest.mark.parametrize("slices", [2, 5])
def test_a_stack_with_unnamed_axes_is_a_volume(path, options, slices):
    tifffile.imwrite(path, GREYS[:slices], **options)
    assert_array_equal(opened(path).read(), GREYS[:slices])


@pytest.mark.parametrize("metadata", [{}, {"mode": "composite"}])
def test_more_channels_than_imagej_can_blend_are_slices(path, metadata):
    tifffile.imwrite(path, stack := np.tile(GREYS, (2, 1, 1)), imagej=True, metadata=metadata)
    assert_array_equal(opened(path).read(), stack)


def test_a_thin_stack_that_is_called_a_composite_gets_advice_that_works(path):
    tifffile.imwrite(path, GREYS, imagej=True, metadata={"mode": "composite"})
    with pytest.raises(ValueError, match=r"photometric='minisblack'.*metadata=\{'axes': 'ZYX'\}"):
        opened(path).read()
    tifffile.imwrite(path, GREYS, imagej=True, photometric="minisblack", metadata={"axes": "ZYX"})
    assert_array_equal(opened(path).read(), GREYS)


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "metadata": {"axes": "CYX", "mode": "composite"}},
        {"ome": True, "metadata": {"axes": "CYX", "Channel": {"Name": list("abcde")}}},
    ],
)
def test_real_channels_are_no_slices(path, options):
    tifffile.imwrite(path, GREYS, **options)
    with pytest.raises(ValueError, match="in colour"):
        opened(path).read()


@pytest.mark.parametrize("metadata", [None, {}])
@pytest.mark.parametrize("odd", [{"compression": "lzw"}, {"rowsperstrip": 2}])
@pytest.mark.parametrize("places", [(1, 3, 5, 7, 9), (4,)])
def test_pages_count_in_file_order_whatever_their_tags(path, rng, places, odd, metadata):
    pages = rng.integers(0, 256, (10, 6, 7), np.uint8)
    with tifffile.TiffWriter(path) as tiff:
        for index, page in enumerate(pages):
            tiff.write(page, metadata=metadata, **(odd if index in places else {}))
    assert_array_equal(opened(path).read(), pages)


FALLING = np.tile(np.arange(256, dtype=np.uint8)[::-1], (3, 1))


@pytest.mark.parametrize(
    "options",
    [
        {"photometric": "miniswhite"},
        {"imagej": True, "metadata": {"axes": "ZYX", "LUTs": [FALLING]}},
    ],
)
def test_an_inverted_mask_is_refused_but_inverted_greys_are_numbers(path, options):
    tifffile.imwrite(path, GREYS, **options)
    assert_array_equal(opened(path).read(), GREYS)
    tifffile.imwrite(path, mask := np.uint8(255) * (GREYS > 99), **options)
    with pytest.raises(ValueError, match=r"--ignore min-is-white$"):
        opened(path).read()
    assert_array_equal(opened(path, "min-is-white").read(), mask)


@pytest.mark.parametrize("samples", [3, 4, 30])
@pytest.mark.parametrize("layout", ["contig", "separate"])
@pytest.mark.parametrize("compression", [None, "lzw"])
def test_a_grey_page_of_many_samples_is_a_volume(path, rng, samples, layout, compression):
    volume = rng.integers(0, 256, (samples, 6, samples), np.uint8)
    options = {"planarconfig": layout, "compression": compression, "metadata": None}
    tifffile.imwrite(path, volume, photometric="minisblack", **options)
    assert_array_equal(opened(path).read(), volume)


@pytest.mark.parametrize("scene", [GREYS, GREYS[0]], ids=["stacks", "planes"])
def test_one_of_two_ome_scenes_must_be_named(path, scene):
    with tifffile.TiffWriter(path, ome=True) as tiff:
        for size in (1, 2):
            sizes = {f"PhysicalSize{x}": size for x in "XYZ"}
            tiff.write(scene // size, metadata={"axes": "ZYX"[-scene.ndim :], **sizes})
    with pytest.raises(ValueError, match=r"scenes 0, 1\. Name one, as in .*stack.tif:0"):
        opened(path)
    second = InputFile(Source(path, "1"), Hints())
    assert_array_equal(second.read(), scene // 2)
    assert second.spacing == ((2,) * scene.ndim, "um")


def imagej(**metadata):
    return {"imagej": True, "resolution": (50, 25), "metadata": {"axes": "ZYX", **metadata}}


def ome(**sizes):
    sizes = {f"PhysicalSize{key}": value for key, value in sizes.items()}
    return {"ome": True, "metadata": {"axes": "ZYX", **sizes}}


@pytest.mark.parametrize(
    ("options", "spacing"),
    [
        (imagej(spacing=0.1, unit="micron"), ((0.1, 0.04, 0.02), "um")),
        (imagej(spacing=100, unit="mm", zunit="\\u00B5m"), ((0.1, 0.04, 0.02), "mm")),
        (imagej(spacing=0.1), ((0.1, 0.04, 0.02), None)),
        (ome(X=0.02, Y=0.04, Z=0.1), ((0.1, 0.04, 0.02), "um")),
        (ome(X=0.02, Y=0.04, Z=100, ZUnit="nm"), ((0.1, 0.04, 0.02), "um")),
        (ome(), None),
        (imagej(), None),
        (imagej(unit="inch"), None),
        ({"resolution": (300, 72), "resolutionunit": "inch"}, None),
        ({"resolution": (300, 72), "resolutionunit": "centimeter"}, None),
    ],
)
def test_a_calibration_is_a_voxel_size_and_a_print_resolution_is_not(path, options, spacing):
    tifffile.imwrite(path, GREYS, **options)
    assert opened(path).spacing == spacing


@pytest.mark.parametrize(("options", "depth"), [(imagej(unit="um"), 1), (ome(X=0.02, Y=1), 0.02)])
def test_a_missing_depth_is_refused(path, options, depth):
    tifffile.imwrite(path, GREYS, **options)
    with pytest.raises(ValueError, match=r"records no .*--spacing .*--ignore missing-spacing$"):
        opened(path).read()
    assert opened(path, "missing-spacing").spacing.steps[0] == depth


@pytest.mark.skipif("VANKAMG_DATA" not in os.environ, reason="needs VANKAMG_DATA")
@pytest.mark.parametrize(
    ("name", "threshold", "bright"), [("spheres", 0, 0.888024), ("100_cylinder_r40", 127, 0.4968)]
)
def test_files_as_people_ship_them(name, threshold, bright):
    path = Path(os.environ["VANKAMG_DATA"], "files", f"{name}.tif")
    values = opened(path, *["min-is-white"] * (name == "spheres")).read()
    assert (values.shape, np.mean(values > threshold)) == ((100,) * 3, pytest.approx(bright))
