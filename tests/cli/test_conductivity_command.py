import csv
import os
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import vankamg as vm

# Layers across axis 0, so that they conduct in series along it, and in parallel along the others.
LAYERS = np.array([1, 1, 0, 2, 2, 2, 1, 0], np.uint8)
LABELS = np.broadcast_to(LAYERS[:, None, None], (8, 6, 5))


@pytest.fixture(autouse=True)
def _labels(command):
    tifffile.imwrite("labels.tif", LABELS, photometric="minisblack")


def coefficients(outcome):
    return [result["coefficient"] for result in outcome.report["results"]]


@pytest.mark.parametrize("source", ["labels.tif --conductivity 0=0.5 1=1 2=10", "k.npy"])
def test_layers_give_the_harmonic_and_arithmetic_means(command, source):
    k = np.array([0.5, 1, 10])[LABELS]
    np.save("k.npy", k)
    found = coefficients(command(f"conductivity {source} --axis all --spacing 1 2 3 --json"))
    assert_allclose(found, [1 / np.mean(1 / k), k.mean(), k.mean()], rtol=1e-6)


@pytest.mark.parametrize(
    ("flags", "share"),
    [
        ("--phase 1", 3 / 8),
        ("--phase 0 2", 5 / 8),
        ("--phase 0 --invert", 6 / 8),
        ("--threshold 1", 5 / 8),
        ("--threshold 1 --invert --walls voxels", 3 / 8),
    ],
)
def test_straight_channels_conduct_by_their_share(command, flags, share):
    (result,) = command(f"conductivity labels.tif --axis y --json {flags}").report["results"]
    found = [result[name] for name in ("axis", "porosity", "coefficient", "tortuosity")]
    assert_allclose(found, [1, share, share, 1], rtol=1e-6)


def test_whole_numbers_can_be_conductivities(command):
    found = coefficients(command("conductivity labels.tif --as-coefficient --axis 2 --json"))
    assert_allclose(found, [LAYERS.mean()], rtol=1e-6)


def test_no_path_is_an_answer_in_text_and_in_valid_json(command):
    (result,) = command("conductivity labels.tif --phase 1 --json").report["results"]
    assert (result["coefficient"], result["tortuosity"]) == (0, None)
    assert re.search(r"\n +0 x +0 +inf ", command("conductivity labels.tif --phase 1").out)


@pytest.mark.parametrize("flags", ["", "--phase 1", "--conductivity 0=0 1=1"])
def test_a_mask_means_the_same_however_it_was_saved(command, rng, flags):
    pores = rng.random((20, 24)) < 0.8
    np.save("bool.npy", pores)
    np.savetxt("ones.csv", pores, "%d", ";")
    Image.fromarray(pores).convert("RGB").save("rgb.png")
    (pores * np.uint8(255)).tofile("bytes.raw")
    sources = ["bool.npy", "ones.csv", "rgb.png", "bytes.raw --shape 20x24 --dtype uint8"]
    found = [coefficients(command(f"conductivity {name} {flags} --json"))[0] for name in sources]
    assert 0 < found[0] < pores.mean()
    assert found == [found[0]] * 4


def test_the_written_field_falls_evenly_along_a_channel(command):
    outcome = command("conductivity labels.tif --phase 2 --axis 1 -o u.npy --plot u.png --json")
    assert outcome.report["written"] == ["u.npy", "u.png"]
    u = np.load("u.npy")
    assert_allclose(np.abs(np.diff(u[LAYERS == 2], axis=1)), 1 / 6, rtol=1e-6)
    assert not u[LAYERS != 2].any()


@pytest.mark.parametrize(("size", "resistance"), [("--spacing 2", 3), ("--voxel-size 2um", 3e-6)])
def test_interfaces_resist_in_series_in_the_unit_of_the_voxels(command, size, resistance):
    flags = f"--conductivity 0=0.5 1..2=4 --interface-resistance 1..2,0={resistance} {size}"
    outcome = command(f"conductivity labels.tif {flags} --json")
    assert_allclose(coefficients(outcome), [16 / (4 / 0.5 + 12 / 4 + 3 * 3)], rtol=1e-7)
    assert outcome.report["fractions"] == {"0": 0.25, "1..2": 0.75}
    assert "0: 0.25, 1..2: 0.75" in command(f"conductivity labels.tif {flags}").out


def test_one_names_the_white_of_a_mask_at_an_interface_too(command):
    np.save("mask.npy", np.uint8([0, 255]))
    line = "conductivity mask.npy --conductivity 0=1 1=1 --interface-resistance 0,1=2 --json"
    assert_allclose(coefficients(command(line)), [0.5], rtol=1e-7)


def test_periodic_sides_and_the_tensor_follow_slanted_stripes(command):
    np.save("stripes.npy", np.indices((40, 20)).sum(axis=0) % 20 < 8)
    (result,) = command("conductivity stripes.npy --sides periodic --json").report["results"]
    assert result["tortuosity"] == pytest.approx(2.168619, abs=5e-7)
    tensor = command("conductivity stripes.npy --tensor --json").report["tensor"]
    assert_allclose(tensor, [[0.175, -0.175], [-0.175, 0.175]], rtol=1e-7)
    assert re.search(r"\n +y +-0.175 +0.175\n", command("conductivity stripes.npy --tensor").out)


@pytest.mark.parametrize(("axes", "expected"), [("xyz", [2, 3, 7]), ("zyx", [7, 3, 2])])
def test_each_named_axis_takes_its_own_conductivity(command, axes, expected):
    for value in (2, 7):
        np.save(f"k{value}.npy", np.full((4, 5, 6), value))
    line = f"conductivity k2.npy --ky 3 --kz k7.npy --axes {axes} --axis all --json"
    assert_allclose(coefficients(command(line)), expected, rtol=1e-7)


@pytest.mark.parametrize("layers", ["x=1,2,3,4,5,6,7,8", "0=dx.txt"])
def test_layers_count_by_their_thickness(command, layers):
    k, widths = np.array([0.5, 1, 10])[LAYERS], np.arange(1, 9)
    np.savetxt("dx.txt", widths)
    line = f"conductivity labels.tif --conductivity 0=0.5 1=1 2=10 --layers {layers} --axis all"
    found = coefficients(command(f"{line} --json -o u.npz --plot u.png"))
    assert_allclose(found, [36 / (widths / k).sum(), *[widths @ k / 36] * 2], rtol=1e-7)
    assert_allclose(np.diff(np.load("u.npz")["x_edges"]), widths)


@pytest.mark.parametrize(("walls", "length"), [("faces", 6), ("voxels", 5)])
def test_one_file_holds_the_fields_of_every_axis(command, walls, length):
    line = f"conductivity labels.tif --phase 2 --axis all --walls {walls} -o all.npz --json"
    results, file = command(line).report["results"], np.load("all.npz")
    assert [result["connected_porosity"] for result in results] == [0, 3 / 8, 3 / 8]
    assert results[1]["formation_factor"] == pytest.approx(8 / 3)
    assert_array_equal(file["phases"], LABELS)
    assert_array_equal(file["along_y_connected"], LABELS == 2)
    assert not file["along_x_connected"].any()
    assert_allclose(file["along_y_flux_y"], (LABELS == 2) / length, atol=1e-7)
    assert_allclose(file["along_y_flux_z"], 0, atol=1e-7)


def test_closed_pores_have_a_colour_of_their_own(command):
    def pink_pixels(pore):
        np.save("pore.npy", pore)
        assert command("conductivity pore.npy --plot u.png").code == 0
        return (np.array(Image.open("u.png").convert("RGB")) == (0xF7, 0xA8, 0xD8)).all(-1).sum()

    pore = np.indices((20, 20))[1] < 5
    in_the_key = pink_pixels(pore)
    pore[5:15, 8:18] = True
    assert pink_pixels(pore) > in_the_key + 10_000


def test_upscaling_writes_a_coefficient_for_each_block_and_axis(command):
    line = "conductivity labels.tif --conductivity 0=0.5 1=1 2=10 --upscale 3 6 5 -o coarse.npz"
    assert "blocks    3 x 1 x 1" in command(line).out
    file, blocks = np.load("coarse.npz"), np.split(np.array([0.5, 1, 10])[LAYERS], [3, 6])
    assert_allclose(file["kx"].ravel(), [1 / np.mean(1 / k) for k in blocks])
    assert_allclose(file["kz"].ravel(), [k.mean() for k in blocks])
    assert_array_equal(file["x_edges"], [0, 3, 6, 8])


def test_subvolumes_grow_about_the_centre_to_the_whole(command, rng):
    np.save("pore.npy", pore := rng.random((40, 20)) < 0.8)
    whole = coefficients(command("conductivity pore.npy --axis y --subvolumes sizes.csv --json"))
    rows = list(csv.DictReader(Path("sizes.csv").read_text().splitlines()))
    assert [row["shape"] for row in rows] == [f"{4 * n} x {2 * n}" for n in range(1, 11)]
    half = vm.transport.effective(pore[10:30, 5:15], 1).coefficient
    assert [float(rows[index]["coefficient"]) for index in (4, 9)] == [half, *whole]


def test_fiberform_has_its_published_tortuosity(command, real_data):
    tifffile.imwrite("scan.tif", real_data("fiberform_100", "grey"))
    report = command("conductivity scan.tif --threshold 89 --axis z --walls voxels --json").report
    assert report["results"][0]["tortuosity"] == pytest.approx(1.31335, abs=5e-6)


@pytest.mark.usefixtures("real_data")
def test_a_vtk_file_of_greys_has_its_published_conductivity(command):
    pytest.importorskip("vtkmodules")
    path = Path(os.environ["VANKAMG_DATA"], "files", "artifib.vtk")
    flags = "--conductivity 0..128=0.0257 129..255=10 --axes zyx --axis x --walls voxels --json"
    assert_allclose(coefficients(command(f"conductivity {path} {flags}")), [0.0892589], atol=5e-8)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("labels.tif", "labels.tif holds the values 0, 1, 2, so it is not a mask.*--phase"),
        ("labels.tif --phase 3", "0, 1, 2, but not 3"),
        ("labels.tif --conductivity 1=1 2=5", "leaves out 0"),
        ("labels.tif --conductivity 0=0 1=1 2=5 2=6", "label 2 twice"),
        ("labels.tif --conductivity 1=-1", "0 or more"),
        ("labels.tif --threshold nan", "--threshold is NaN"),
        ("labels.tif --as-coefficient --invert", "--invert needs"),
        ("labels.tif --phase 1 --threshold 1", "not allowed with"),
        ("labels.tif --phase 1 --axis all -o u.npy", "holds one array"),
        ("labels.tif --conductivity 0..1=1 1..2=5", "overlap"),
        ("labels.tif --conductivity 0..1=1", "leaves out 2"),
        ("labels.tif --conductivity 2..0=1", "low <= high"),
        ("labels.tif --phase 1 --interface-resistance 0,1=2", "Name them with --conductivity"),
        ("labels.tif --conductivity 0..2=1 --interface-resistance 0,1=2", "two different keys"),
        ("labels.tif --conductivity 0..2=1 --interface-resistance 0=2", "not two labels"),
        ("labels.tif --phase 1 --kz 2", "Leave out --phase"),
        ("nan.npy --kz 2", "--kz names the axis z, but nan.npy is 2D"),
        ("labels.tif --kz nan.npy", "must be 8 x 6 x 5"),
        ("labels.tif --phase 1 --layers z=1,2", "each of its 5 layers"),
        ("labels.tif --phase 1 --layers z=1,2,0,1,1", "above zero"),
        ("labels.tif --phase 1 --layers 1,2", "not an axis and its thicknesses"),
        ("labels.tif --phase 1 --layers w=1,2", "Give one of x, y, z"),
        ("labels.tif --phase 1 --tensor --axis 0", "--tensor does not take --axis"),
        ("labels.tif --phase 1 --upscale 2 --sides periodic", "--upscale does not take --sides"),
        ("labels.tif --phase 1 --upscale 2 2", "--upscale has 2 entries"),
        ("labels.tif --phase 1 --subvolumes a.tif", "must be one of .csv"),
        ("nan.npy --axis z", "nan.npy is 2D"),
        ("nan.npy --threshold 1", r"nan.npy has a NaN at \(0, 1\)"),
        ("nan.npy", r"NaN at index \(0, 1\).*nan.npy"),
    ],
)
def test_an_unclear_image_or_choice_exits_with_2(command, line, cause):
    np.save("nan.npy", [[0.5, np.nan], [1, 2]])
    outcome = command(f"conductivity {line}")
    assert (outcome.code, outcome.out) == (2, "")
    assert re.search(cause, outcome.err)
