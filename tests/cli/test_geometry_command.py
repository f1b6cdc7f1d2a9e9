import numpy as np
import pytest

import vankamg as vm

WIDTHS = np.geomspace(0.1, 1, 6)


@pytest.fixture
def f(command, rng):
    np.save("f.npy", f := rng.random((5, 6)))
    np.savetxt("dz.txt", WIDTHS)
    return f


def test_a_stretched_r_z_grid_is_solved_and_written_where_it_lies(command, f):
    grid = "--geometry axisymmetric --spacing 0.5 dz.txt --origin 0 -2 --centering cell"
    report = command(f"solve f.npy {grid} --bc x-low=neumann -o u.npz --json").report
    assert report["spacing"] == [0.5, pytest.approx(WIDTHS.tolist())]
    options = {"geometry": "axisymmetric", "bc": [("neumann", "dirichlet"), "dirichlet"]}
    with np.load("u.npz") as written:
        assert np.allclose(
            written["u"], vm.solve(f, spacing=(0.5, WIDTHS), centering="cell", **options).u
        )
        assert np.allclose(written["y_edges"], np.cumsum([-2, *WIDTHS]))
        assert np.allclose(written["x"], 0.25 + 0.5 * np.arange(5))
    text = command(f"solve f.npy {grid} --bc x-low=neumann --plot u.png").out
    assert "0.5 x 0.1 to 1" in text
    assert "axisymmetric" in text


@pytest.mark.parametrize(("centering", "first"), [("vertex", 4.0), ("cell", 3.5)])
def test_open_walls_keep_the_origin(command, f, centering, first):
    assert command(f"solve f.npy --bc open --origin 3 --centering {centering} -o u.npz").code == 0
    with np.load("u.npz") as written:
        assert np.allclose(written["u"], vm.solve(f, bc="open").u)
        assert np.allclose(written["x"], first + np.arange(5))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--spacing 1 dz.txt", ["7 gaps", "dz.txt"]),
        ("--spacing 1 missing.txt", ["missing.txt"]),
        ("--spacing dz.txt 1 -o u.vti", [".vtr"]),
        ("--bc x=open", ["mixes 'open'"]),
        ("--geometry axisymmetric", ["neumann"]),
    ],
)
def test_a_bad_grid_is_explained(command, f, flags, words):
    outcome = command(f"solve f.npy {flags}")
    assert outcome.code != 0
    assert all(word in outcome.err for word in words)
