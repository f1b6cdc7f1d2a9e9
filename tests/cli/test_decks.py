"""Reservoir decks, against resistances in series and in parallel."""

import os
from pathlib import Path

import numpy as np
import pytest

import vankamg as vm

GRID = "DIMENS\n 4 3 5 /\nDX\n 60*20 /\nDY\n 60*10 /\nDZ\n 60*2 /\n"
ROCK = "PERMX\n 60*200.5 /\nPERMY\n 60*100.5 /\nPERMZ\n 60*18.5 /\n"
EACH_AXIS = "a.DATA:PERMX --ky a.DATA:PERMY --kz a.DATA:PERMZ"


@pytest.fixture
def deck(command):
    return lambda text: Path("a.DATA").write_text(text) and "a.DATA"


def coefficients(command, line):
    results = command(f"conductivity {line} --json").report["results"]
    return pytest.approx([result["coefficient"] for result in results], rel=1e-6)


@pytest.mark.parametrize(
    ("factors", "expected"),
    [
        ("", [18.5, 100.5, 200.5]),
        ("MULTZ\n 24*1 12*0 24*1 /", [0, 100.5, 200.5]),
        ("multz-\n 24*1 12*0.1 24*1 /", [18.5 * 5 / 14, 100.5, 200.5]),
        ("MULTZ\n 48*1 12*0 /\nMULTZ-\n 12*0 48*1 /", [18.5, 100.5, 200.5]),  # beyond the rock
        ("MULTX\n" + " 1 0.5 1 1" * 15 + "/", [18.5, 100.5, 200.5 * 4 / 5]),
        ("NTG\n 60*0.5 /", [18.5, 50.25, 100.25]),
        ("ACTNUM\n 48*1 12*0 /", [0, 100.5 * 0.8, 200.5 * 0.8]),
    ],
)
def test_each_keyword_and_factor_acts_along_its_own_axis(command, deck, factors, expected):
    deck(GRID + ROCK + factors)
    assert coefficients(command, f"{EACH_AXIS} --axis all") == expected


def test_a_seal_holds_for_one_keyword_and_in_the_tensor(command, deck):
    deck(GRID + ROCK + "MULTZ\n 48*1 12*0.1 /\nMULTZ-\n 12*1 12*0 36*1 /")
    assert coefficients(command, "a.DATA:PERMZ") == [0]
    assert coefficients(command, "a.DATA:PERMZ --crop 2: : :") == [18.5]
    tensor = command("conductivity a.DATA:PERMZ --crop 2: : : --tensor --json").report["tensor"]
    assert np.diag(tensor) == pytest.approx([18.5 * 3 / 12, 18.5, 18.5])


def test_layers_have_their_thickness(command, deck):
    deck(GRID.replace("60*2 ", "12*6 48*1 ") + "PERMZ\n 12*1.5 48*3.5 /\nMULTZ\n 12*0.5 48*1 /")
    resistance = 6 / 1.5 + 4 / 3.5 + (3 / 1.5 + 0.5 / 3.5)
    assert coefficients(command, "a.DATA") == [10 / resistance]
    assert "is stretched along axis 0" in command("permeability a.DATA --threshold 2").err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"conductivity {EACH_AXIS} --axes xyz", "along K, but will act along I"),
        ("solve a.DATA:PERMX --coefficient a.DATA:PERMX 1 1", "along I, but will act along K"),
        ("solve a.DATA:PERMX", "MULTZ, which is not applied"),
        ("conductivity a.DATA:PERMX --upscale 2", "MULTZ, which is not applied"),
    ],
)
def test_what_a_command_does_not_follow_is_said(command, deck, line, words):
    deck(GRID + ROCK + "MULTZ\n 60*0.5 /")
    assert words in command(line).err


@pytest.mark.parametrize(
    ("more", "name"),
    [
        ("NTG\n 60*0.5 /", "NTG"),
        ("MULTZ-\n 60*0.5 /", "MULTZ-"),
        ("MULTZ\n 30*0.5 30* /", "MULTZ"),
        ("FAULTS\n PERMX 1 1 1 3 1 5 X /\n F2 2 2 1 3 1 5 X /\n/", "it has FAULTS, which"),
        ("RADIAL", "RADIAL"),
        ("MINPV\n 10 /", "MINPV"),
        ("PORO\n 59*0.2 0 /", "PORO is 0"),
        ("TOPS\n 6*1000 6*1010 /", "TOPS"),
        ("SCHEDULE\nMULTX\n 60*0.5 /", "MULTX"),
    ],
)
def test_what_is_not_applied_is_named(deck, more, name):
    with pytest.warns(UserWarning, match=name):
        assert (vm.read(deck(GRID + ROCK + more), "PERMX").array == 200.5).all()


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("METRIC\n", "GCONPROD\n FIELD ORAT 100 /\n/"),
        ("RUNSPEC\n", "GCONPROD\n FIELD\n ORAT 100 /\n/"),
        ("TITLE\nFIELD\nMETRIC\n", ""),
        ("METRIC\nTITLE\n-- a remark\nFIELD study 1/2\n", ""),
        ("TITLE\n\nmetric\n", ""),
        ("GRIDUNIT\n METRES /\nFIELD\n", ""),
        ("METRIC\nDZ\n 60*7 /\n", ""),
        ("METRIC\nSKIP\nDZ\n 60*7 /\nENDSKIP\n", "skip\nDZ\n 60*9 /\nMULTIPLY\nendskip\n"),
        ("METRIC\nRPTGRID\n PERMX DZ /\n", "RPTGRID\nPERMX\nPORO\n/\nEND\nPERMX\n 60*1 /"),
        ("METRIC\n", "MULTZ\n 60*1 /\nPROPS\nDENSITY\n 800 1000 1 /"),
    ],
)
def test_a_deck_is_read_as_a_simulator_reads_it(deck, before, after):
    image = vm.read(deck(before + GRID + ROCK + after), "permx")
    assert (image.spacing, image.unit, np.unique(image.array)) == ((2, 10, 20), "m", [200.5])


def test_an_edit_in_lower_case_is_refused(deck):
    with pytest.raises(ValueError, match="has MULTIPLY"):
        vm.read(deck(GRID + ROCK + "multiply\n permx 2 /\n/"), "PERMX")


@pytest.mark.skipif("VANKAMG_DATA" not in os.environ, reason="needs VANKAMG_DATA")
def test_decks_as_people_ship_them(command, deck):
    folder = Path(os.environ["VANKAMG_DATA"], "files")
    deck((folder / "Cart2D.DATA").read_text())
    assert coefficients(command, f"{EACH_AXIS} --axis all") == [50, 300, 300]
    assert coefficients(command, f"{EACH_AXIS} --axis z") == [50]
    deck((folder / "snarkgrid.grdecl").read_text())
    assert all(name in command("conductivity a.DATA:PERMX").err for name in ("NTG", "FAULTS"))
