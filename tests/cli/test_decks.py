"""Reservoir decks, against resistances in series and in parallel."""

import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import vankamg as vm

GRID = "DIMENS\n 4 3 5 /\nDX\n 60*20 /\nDY\n 60*10 /\nDZ\n 60*2 /\n"
ROCK = "PERMX\n 60*200.5 /\nPERMY\n 60*100.5 /\nPERMZ\n 60*18.5 /\n"
MASKS = ("ACTNUM", "PORO", "NTG", "MULTPV")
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
        ("MULTZ\n 24* 12*0 24* /", [0, 100.5, 200.5]),
        ("NTG\n 60*0.5 /", [18.5, 50.25, 100.25]),
        ("NTG\n 12*0 48*0.5 /", [0, 50.25 * 0.8, 100.25 * 0.8]),
        *((f"{name}\n 48*1 12*0 /", [0, 100.5 * 0.8, 200.5 * 0.8]) for name in MASKS),
        ("ACTNUM\n 47*1 1* 12*0 /", [0, 100.5 * 0.8, 200.5 * 0.8]),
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
    assert (
        "is stretched along axis 0"
        in command("permeability a.DATA --threshold 2 --ignore MULTZ").err
    )


@pytest.mark.parametrize("name", MASKS)
def test_inactive_cells_are_solid_in_every_command(command, deck, name):
    deck(f"{GRID}{ROCK}{name}\n 24*1 12*0 24*1 /")
    assert coefficients(command, "a.DATA:PERMZ --threshold 20") == [0]
    assert (
        command("permeability a.DATA:PERMZ --threshold 20 --json").report["results"][0][
            "permeability"
        ]
        == 0
    )
    spreads = command("conductivity a.DATA:PERMZ --upscale 5 --json").report[
        "least_median_greatest"
    ]
    assert spreads["kz"] == [0, 0, 0]
    assert command("solve a.DATA:PERMZ -o u.npy --json").report["no_data"] == 12
    active = np.broadcast_to(np.arange(5)[:, None, None] != 2, (5, 3, 4))
    assert_allclose(np.load("u.npy"), vm.solve(18.5 * active, spacing=(2, 10, 20), active=active).u)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("a.DATA:PERMX a.DATA:PERMY a.DATA:PERMZ", (18.5, 100.5, 200.5)),
        ("a.DATA:PERMZ a.DATA:PERMY a.DATA:PERMX", (18.5, 100.5, 200.5)),
        ("a.DATA:PERMX a.DATA:PERMX a.DATA:PERMZ", (18.5, 200.5, 200.5)),
        ("a.DATA:PERMX 2 3", (3, 2, 200.5)),
    ],
)
def test_solve_gives_each_keyword_its_own_axis(command, deck, rng, given, expected):
    deck(GRID + ROCK)
    np.save("f.npy", f := rng.random((5, 3, 4)))
    assert command(f"solve f.npy --coefficient {given} -o u.npy --json").report["converged"]
    assert_allclose(
        np.load("u.npy"), vm.solve(f, spacing=(2, 10, 20), coefficient=expected).u, 1e-6
    )


def test_solve_applies_a_seal_across_the_decks_z(command, deck):
    deck(GRID + ROCK + "MULTZ\n 24*1 12*0 24*1 /\nNTG\n 60*0.5 /")
    np.save("f.npy", np.zeros((5, 3, 4)))
    sides = "--bc neumann --bc z-low=dirichlet:1 --bc z-high=dirichlet:0"
    report = command(f"solve f.npy --coefficient a.DATA:PERMZ {sides} -o u.npy --json").report
    assert report["factors"] == ["MULTZ", "NTG"]
    assert_allclose(np.load("u.npy")[:, 0, 0], [1, 1, 1, 0, 0], atol=1e-7)


@pytest.mark.parametrize(
    ("line", "names"),
    [
        (f"conductivity {EACH_AXIS} --axes xyz", "direction"),
        ("solve a.DATA:PERMX --coefficient a.DATA:PERMY a.DATA:PERMX a.DATA:PERMZ", "direction"),
        ("solve a.DATA:PERMX", "MULTZ NTG"),
        ("conductivity a.DATA:PERMX --upscale 2", "MULTZ"),
        ("conductivity a.DATA:PERMX --threshold 300", "MULTZ NTG"),
    ],
)
def test_what_a_command_cannot_apply_is_refused(command, deck, line, names):
    deck(GRID + ROCK + "MULTZ\n 60*0.5 /\nNTG\n 60*0.5 /")
    assert command(line).advice == f"--ignore {names}"
    assert command(f"{line} --ignore {names} --json").report["shape"] == [5, 3, 4]


@pytest.mark.parametrize(
    ("more", "names"),
    [
        ("MULTZ\n 30*0.5 /", "MULTZ"),
        ("FAULTS\n PERMX 1 1 1 3 1 5 X /\n/\nMULTFLT\n PERMX 0 /\n/", "FAULTS MULTFLT"),
        ("EDIT\nTRANZ\n 60*0 /", "TRANZ"),
        ("INCLUDE\n 'edits/more.inc' /", "INCLUDE"),
        ("MULTIPLY\n PERMX 2 /\n PERMZ 0 /\n/", "MULTIPLY"),
        ("PORO\n 30*0.2 30* /", "PORO"),
        ("RADIAL\nMINPV\n 10 /", "RADIAL MINPV"),
        ("COORD\n 120*1 /\nZCORN\n 480*1 /", "COORD ZCORN"),
        ("TOPS\n 6*1000 6*1010 /", "TOPS"),
        ("SCHEDULE\nMULTX\n 60*0.5 /", "MULTX"),
    ],
)
def test_a_keyword_that_is_not_applied_is_refused_and_only_it_is_ignored(
    command, deck, more, names
):
    deck(GRID + ROCK + "MULTZ-\n 24*1 12*0.1 24*1 /\n" + more)
    assert (advice := command(f"conductivity {EACH_AXIS}").advice) == f"--ignore {names}"
    assert coefficients(command, f"{EACH_AXIS} {advice}") == [18.5 * 5 / 14]
    with pytest.raises(ValueError, match=f"'{names.split()[-1]}', 'MULTZ-'"):
        vm.read("a.DATA:PERMX")


def test_a_size_that_varies_in_its_layer_is_refused_or_replaced(command, deck):
    deck(GRID.replace("60*2 ", "2.012 59*2 ") + ROCK)
    assert command("conductivity a.DATA:PERMX").advice == "--ignore DZ"
    report = command("conductivity a.DATA:PERMX --ignore DZ --json").report
    assert report["layers"]["z"] == pytest.approx([2.001, 2, 2, 2, 2])
    assert report["spacing"][1:] == [10, 20]
    assert command("conductivity a.DATA:PERMX --spacing 3 --json").report["spacing"] == [3, 3, 3]


def test_two_decks_share_a_factor_only_if_they_agree(command, deck):
    deck(GRID + ROCK + "NTG\n 60*0.5 /")
    line = "a.DATA:PERMX --kz b.DATA:PERMZ --axis x"
    Path("b.DATA").write_text(GRID + ROCK + "NTG\n 60*0.5 /")
    assert coefficients(command, line) == [100.25]
    Path("b.DATA").write_text(GRID + ROCK + "NTG\n 60*0.25 /")
    assert "differ in NTG" in command(f"conductivity {line}").err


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
    advice = command("conductivity a.DATA:PERMX").advice
    assert advice == "--ignore PINCH COORD ZCORN FAULTS"
    assert "times NTG" in command(f"conductivity a.DATA:PERMX {advice} --json").report["conducts"]
