"""Files from other programs give the clean file's result, if need be by an error's advice."""

import re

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
def test_a_pivot_table_loses_its_labels(command, kind, part):
    PIVOTS[part](FRAMES[kind]).to_csv("f.csv")
    found = solved_by_following_advice(command, "solve f.csv")
    assert_allclose(found, vm.solve(FRAMES[kind].to_numpy(float)).u)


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


def test_an_inverted_look_up_table_is_pointed_out(command, rng):
    stored = np.uint8(255) * (rng.random((12, 10)) < 0.8)
    tifffile.imwrite("mask.tif", stored, photometric="miniswhite")
    picture = Image.fromarray(stored)
    picture.putpalette(np.repeat(np.arange(256, dtype=np.uint8)[::-1], 3).tobytes())
    picture.save("mask.png")
    for line, counted in {"mask.tif": "stored values", "mask.png --invert": "picture"}.items():
        outcome = command(f"conductivity {line}")
        assert f"porosity  {np.mean(stored > 0):.6g}\n" in outcome.out
        warning = f"vankamg: warning: mask.*differ.*The {counted} counted.*--invert.\n"
        assert re.fullmatch(warning, outcome.err)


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


@pytest.mark.parametrize("line", ["solve scan.tif", "solve f.npy --mask scan.tif --shift 1"])
def test_solve_keeps_its_spacing_and_says_how_to_use_the_files(command, pores, line):
    np.save("f.npy", np.ones(pores.shape))
    outcome = command(line)
    assert "spacing   1 x 1 x 1\n" in outcome.out
    advice = re.fullmatch(r"vankamg: warning: scan.tif: .*(--spacing .*)\n", outcome.err)[1]
    assert command(f"{line} {advice} --json").report["spacing"] == [0.1, 0.02, 0.02]


def test_the_demo_shows_its_spacing(command):
    assert command("demo --size 7 --json").report["spacing"] == [0.125] * 3
    assert "spacing   0.125 x 0.125 x 0.125\n" in command("demo --size 7").out
