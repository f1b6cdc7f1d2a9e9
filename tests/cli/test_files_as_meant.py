"""Files from other programs give the clean file's result, if need be by an error's advice."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import tifffile
from numpy.testing import assert_allclose
from PIL import Image

import vankamg as vm

FRAMES = {
    "fractions": pd.DataFrame(np.random.default_rng(4).random((8, 7))),
    "integers": pd.DataFrame(np.random.default_rng(5).integers(1, 50, (8, 7))),
    "mask": pd.DataFrame(np.random.default_rng(6).integers(0, 2, (8, 7))),
}


def long_form(frame):
    points = frame.rename_axis(index="x", columns="y").stack().rename("Q").reset_index()
    return points.assign(x=points.x / 4, y=points.y / 10)


PARTS = {
    "whole": lambda frame: frame,
    "sliced": lambda frame: frame.iloc[2:, 3:],
    "strided": lambda frame: frame.iloc[::2, ::2],
    "reversed": lambda frame: frame.iloc[::-1],
    "two columns": lambda frame: frame.iloc[:, :2],
    "named columns": lambda frame: frame.add_prefix("c").iloc[1:],
    "named rows": lambda frame: frame.set_axis(list("abcdefgh")),
    "dated rows": lambda frame: frame.set_axis(pd.date_range("2024-01-01", periods=8)),
    "series": lambda frame: frame[0],
    "named series": lambda frame: frame[0].rename("f").iloc[2:],
}
PIVOTS = {
    "pivot": lambda frame: long_form(frame).pivot(index="x", columns="y", values="Q"),
    "pivot table": lambda frame: long_form(frame).pivot_table(["Q"], "x", "y"),
}
OPTIONS = [{}, {"header": False}, {"index": False}, {"sep": "\t"}, {"sep": ";", "decimal": ","}]


def solved_by_following_advice(command, line, header=True):
    """The advice gives the flags for labels first, and then those for values."""
    for _ in range(4):
        if (outcome := command(f"{line} -o u.npy")).code == 0:
            return np.load("u.npy")
        choices = re.findall(r"(?:--[a-z-]+ [\d.,]+ ?)+", outcome.err)
        line += " " + choices[not header and "numbers the columns" in outcome.err]
    pytest.fail(outcome.err)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("kind", FRAMES)
def test_what_pandas_writes_loses_its_labels(command, kind, part, options):
    frame = PARTS[part](FRAMES[kind])
    frame.to_csv("f.csv", **options)
    found = solved_by_following_advice(command, "solve f.csv", options.get("header", True))
    assert_allclose(found, vm.solve(frame.to_numpy(float)).u)


@pytest.mark.parametrize("part", PIVOTS)
@pytest.mark.parametrize("kind", FRAMES)
def test_a_pivot_tables_labels_are_its_positions(command, kind, part):
    PIVOTS[part](FRAMES[kind]).to_csv("f.csv")
    found = solved_by_following_advice(command, "solve f.csv")
    assert_allclose(found, vm.solve(FRAMES[kind].to_numpy(float), spacing=(0.25, 0.1)).u)


@pytest.mark.parametrize("first", [{"header": False}, {"index": False}, {}], ids=str)
@pytest.mark.parametrize("second", [{"header": False}, {"index": False}, {}], ids=str)
def test_advice_for_one_table_does_not_spoil_another(command, first, second):
    f, c = FRAMES["integers"], FRAMES["fractions"]
    f.to_csv("f.csv", **first)
    c.to_csv("c.csv", **second)
    found = solved_by_following_advice(command, "solve f.csv --shift c.csv")
    assert_allclose(found, vm.solve(f.to_numpy(float), shift=c.to_numpy()).u)


@pytest.mark.parametrize(
    "place", [np.s_[0], np.s_[3], np.s_[-1], np.s_[:, 0], np.s_[:, -1], (0, 0)]
)
@pytest.mark.parametrize("sep", ",\t")
def test_missing_values_are_never_dropped(command, place, sep):
    frame = FRAMES["fractions"].copy()
    frame.iloc[place] = np.nan
    frame.to_csv("f.csv", sep=sep, index=False, header=False)
    outcome = command("solve f.csv")
    assert (outcome.code, "empty" in outcome.err) == (2, True)


@pytest.mark.parametrize("name", ["conductivity", "permeability"])
def test_a_min_is_white_mask_is_refused_until_a_flag_names_the_phase(command, name):
    stored = np.indices((12, 20))[1] < 8
    tifffile.imwrite("mask.tif", stored)
    assert "--phase 0" in command(f"{name} mask.tif --invert").err
    shares = {"--phase 0": 0.6, "--phase 1": 0.4, command(f"{name} mask.tif").advice: 0.4}
    for flags, share in shares.items():
        report = command(f"{name} mask.tif {flags} --json").report
        assert report["results"][0]["porosity"] == pytest.approx(share)
    assert command("solve mask.tif --mask mask.tif").advice == "--ignore min-is-white"


def test_an_inverted_palette_gives_the_phase_that_a_viewer_shows(command):
    picture = Image.fromarray(np.uint8(255) * (np.indices((12, 20))[1] < 8))
    picture.putpalette(np.repeat(np.arange(256, dtype=np.uint8)[::-1], 3).tobytes())
    picture.save("mask.png")
    assert command("conductivity mask.png --json").report["results"][0]["porosity"] == 0.6


@pytest.fixture
def pores(command, rng):
    pores = rng.random((8, 9, 10)) < 0.7
    metadata = {"axes": "ZYX", "spacing": 0.1, "unit": "um"}
    stack = pores.astype(np.uint8)
    tifffile.imwrite("scan.tif", stack, imagej=True, resolution=(50, 50), metadata=metadata)
    return pores


@pytest.mark.parametrize(
    ("flags", "spacing", "unit", "text"),
    [
        ("", [0.1, 0.02, 0.02], "um", "0.1 x 0.02 x 0.02 um"),
        ("--spacing 2", [2, 2, 2], None, "2 x 2 x 2"),
    ],
)
def test_conductivity_uses_the_voxel_size_unless_told(command, pores, flags, spacing, unit, text):
    report = command(f"conductivity scan.tif --json {flags}").report
    expected = vm.transport.effective(pores, spacing=tuple(spacing)).tortuosity
    assert (report["spacing"], report["unit"]) == (spacing, unit)
    assert report["results"][0]["tortuosity"] == pytest.approx(expected)
    assert f"spacing   {text}\n" in command(f"conductivity scan.tif {flags}").out


@pytest.mark.parametrize(
    "line", ["solve scan.tif", "solve f.npy --fixed-values scan.tif --fixed no.npy"]
)
@pytest.mark.parametrize(
    ("flags", "spacing"), [("", (0.1, 0.02, 0.02)), ("--spacing 2", 2), ("--ignore spacing", 1)]
)
def test_solve_uses_the_voxel_size_unless_told(command, pores, line, flags, spacing):
    np.save("f.npy", pores)
    np.save("no.npy", np.zeros_like(pores))
    assert command(f"{line} {flags} -o u.npy --json").report["unit"] == (None if flags else "um")
    assert_allclose(np.load("u.npy"), vm.solve(1.0 * pores, spacing=spacing).u, rtol=1e-6)


def test_the_voxel_size_of_a_kz_file_counts(command, rng):
    k, kz = rng.uniform(1, 9, (2, 5, 6, 7)).astype("f4")
    np.save("k.npy", k)
    np.savez("kz.npz", kz=kz, dz=5, dy=1, dx=1)
    report = command("conductivity k.npy --kz kz.npz --axis z --json").report
    expected = vm.transport.effective((kz, k, k), 0, (5, 1, 1)).coefficient
    assert report["results"][0]["coefficient"] == pytest.approx(expected)


@pytest.mark.parametrize("unit", ["\x1b[2J", "a\x00b", "\ufffe", "$^$"], ids=ascii)
def test_a_unit_stays_text_in_all_that_we_write(command, unit):
    np.savez("k.npz", k=np.full((3, 4), 1.5), x=np.arange(3), y=np.arange(4), unit=unit)
    outcome = command("conductivity k.npz -o u.vti --plot u.svg")
    shown = ElementTree.parse("u.vti").find(".//Piece").get("Unit")
    assert shown == ascii(unit)[1:-1]
    assert ElementTree.parse("u.svg").getroot().tag.endswith("svg")
    assert f"1 x 1 {shown}\n" in outcome.out
    np.savez("k.npz", **{f"a{unit.replace(chr(0), chr(7))}": [1, 2], "b": [3, 4]})
    assert command("conductivity k.npz").err.strip().isprintable()


def test_the_demo_shows_its_spacing(command):
    assert command("demo --size 7 --json").report["spacing"] == [0.125] * 3
    assert "spacing   0.125 x 0.125 x 0.125\n" in command("demo --size 7").out
