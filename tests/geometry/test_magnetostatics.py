"""The manual's form of magnetostatics in r-z, beside closed forms."""

import numpy as np
import pytest

import vankamg as vm


def axial_field(cells, mu, current, far):
    """H_z on the faces across r, in a cylinder of radius 2 and length 4, and where they are."""
    edges, step = np.linspace(0, 2, cells + 1), 2 / cells
    middles = edges[1:] - step / 2
    r, z = np.meshgrid(middles, np.r_[-middles[::-1], middles], indexing="ij")
    wall = vm.Dirichlet(lambda s, z: far(np.sqrt(2 * s), z))
    grid = {"spacing": (np.diff(edges**2 / 2), step), "centering": "cell", "origin": (0, -2)}
    k = 1 / mu(r, z), 1 / (mu(r, z) * r**2)
    psi = vm.solve(current(r, z) / r, coefficient=k, bc=[("dirichlet", wall), wall], **grid)
    return -psi.flux(0), np.hypot(*np.meshgrid(edges, z[0], indexing="ij"))


def test_the_field_in_an_iron_ball_converges_to_that_of_the_textbook():
    mu, errors = 100.0, []

    def far(r, z):
        return r**2 * (1 / 2 + (mu - 1) / (mu + 2) / np.hypot(r, z) ** 3)

    for cells in (16, 64):
        field, distance = axial_field(
            cells, lambda r, z: np.where(np.hypot(r, z) < 1, mu, 1), lambda r, z: 0 * r, far
        )
        errors.append(np.abs(field[distance < 0.5] * (mu + 2) / 3 - 1).max())
    assert errors[1] < min(0.02, errors[0] / 2)


def test_the_field_of_a_smooth_current_is_right_on_the_axis():
    def psi(r, z):
        return r**2 * np.exp(-(r**2) - z**2)

    def current(r, z):
        return r * (10 - 4 * r**2 - 4 * z**2) * np.exp(-(r**2) - z**2)

    field, distance = axial_field(32, lambda r, z: 1 + 0 * r, current, psi)
    assert field[0] == pytest.approx(2 * np.exp(-(distance[0] ** 2)), abs=0.01)
