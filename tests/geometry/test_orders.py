"""Orders of accuracy against closed forms, and the steps that the solves take."""

import numpy as np
import pytest
from scipy import special

import vankamg as vm

both_centerings = pytest.mark.parametrize("centering", ["vertex", "cell"])
ZERO = special.jn_zeros(0, 1)[0]


def widths(count, ratio):
    """They fill a unit length, and grow by `ratio` from end to end."""
    return np.diff(ratio ** np.linspace(0, 1, count + 1)) / (ratio - 1)


def solved(shape, exact, source, where=None, **options):
    """The greatest error, and the steps."""
    problem = vm.Poisson(shape, **options)
    points = np.meshgrid(*problem.coordinates, indexing="ij")
    solution = vm.Multigrid(problem).solve(source(*points), balance=True)
    error = (solution.u - exact(*points))[... if where is None else where(*points)]
    if options.get("geometry") == "latlon":  # where a constant is free
        error -= error.mean()
    return np.abs(error).max(), solution.iterations


def stretched(n, centering):
    def exact(x, y):
        return np.sin(3 * x) * np.exp(y)

    steps = widths(n + (centering == "vertex"), 1000)
    grid = {"spacing": (steps, steps[::-1]), "origin": (1, -1), "centering": centering}
    return solved((n, n), exact, lambda *x: 8 * exact(*x), bc=vm.Dirichlet(exact), **grid)


def bessel_in_r_z(n, centering):
    def exact(r, z):
        return special.j0(ZERO * r) * np.sin(np.pi * z)

    spacing = widths(n, 10), 1 / (n + (centering == "vertex"))
    grid = {"geometry": "axisymmetric", "spacing": spacing, "centering": centering}
    bc = [("neumann", "dirichlet"), "dirichlet"]
    return solved((n, n), exact, lambda *x: (ZERO**2 + np.pi**2) * exact(*x), bc=bc, **grid)


def bessel_on_a_disc(n, centering):
    def exact(r, angle):
        return special.j0(3 * r) + special.j1(3 * r) * np.cos(angle - 1)

    grid = {"geometry": "polar", "extent": (1, 2 * np.pi), "centering": centering}
    bc = [("neumann", vm.Dirichlet(exact)), "periodic"]
    return solved((n, n), exact, lambda *x: 9 * exact(*x), bc=bc, **grid)


def spherical_harmonics(n, centering):
    def exact(lat, lon):
        return np.sin(lat) * (np.cos(lat) * np.cos(lon) + 1.5 * np.sin(lat)) - 0.5

    grid = {"origin": (-np.pi / 2, 0), "extent": (np.pi, 2 * np.pi), "centering": centering}
    grid |= {"geometry": "latlon", "bc": ["neumann", "periodic"]}
    return solved((n + (centering == "vertex"), n), exact, lambda *x: 6 * exact(*x), **grid)


def varying_alpha(n, centering):
    def exact(x, y):
        return np.exp(x) * np.cos(y)

    robin = vm.Robin(lambda x, y: 5 * y**2, lambda x, y: (1 + 5 * y**2) * exact(x, y))
    bc = [(vm.Dirichlet(exact), robin), vm.Dirichlet(exact)]
    return solved((n, n), exact, lambda x, y: 0, extent=1, centering=centering, bc=bc)


def charged_sphere(n, centering):
    def exact(r, z):
        return 0.4 / np.maximum(np.hypot(r, z - 0.03), 0.4)

    grid = {"geometry": "axisymmetric", "origin": (0, -1), "extent": (1, 2), "centering": centering}
    body = {"fixed": vm.LevelSet(lambda r, z: np.hypot(r, z - 0.03) - 0.4), "fixed_values": 1.0}
    bc = [("neumann", vm.Dirichlet(exact)), vm.Dirichlet(exact)]
    return solved((n, 2 * n), exact, lambda r, z: 0, bc=bc, **body, **grid)


def values_on_a_curve(n, centering):
    def exact(x, y):
        return np.exp(x) * np.cos(y)

    def phi(x, y):
        return 0.8 - np.hypot(x - 0.05, 1.2 * y)

    grid = {"origin": -1, "extent": 2, "centering": centering}
    return solved((n, n), exact, lambda x, y: 0, fixed=vm.LevelSet(phi), fixed_values=exact, **grid)


def flow_past_a_cylinder(n, centering):
    def exact(x, y):
        return (x - 0.02) * (1 + 0.4**2 / ((x - 0.02) ** 2 + y**2))

    def phi(x, y):
        return np.hypot(x - 0.02, y) - 0.4

    grid = {"origin": -1, "extent": 2, "centering": centering, "bc": vm.Dirichlet(exact)}
    solid = vm.LevelSet(phi)
    return solved((n, n), exact, lambda x, y: 0, lambda *x: phi(*x) > 0, active=solid, **grid)


def fitted_order(sizes, errors):
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


@both_centerings
@pytest.mark.parametrize(
    ("case", "order"),
    [
        (stretched, 1.8),
        (bessel_in_r_z, 1.8),
        (bessel_on_a_disc, 1.8),
        (spherical_harmonics, 1.8),
        (varying_alpha, 1.8),
        (charged_sphere, 1.7),
        (values_on_a_curve, 1.7),
        (flow_past_a_cylinder, 1.7),
    ],
)
def test_the_error_is_of_second_order_and_the_steps_are_few(case, order, centering):
    sizes = [32, 64, 128, 256]
    errors, steps = zip(*(case(n, centering) for n in sizes), strict=True)
    assert fitted_order(sizes, errors) >= order
    assert max(steps) <= 25
    assert steps[-1] <= steps[-2] + 2


@pytest.mark.parametrize("kind", ["fixed", "active"])
def test_a_sphere_in_three_dimensions_is_of_second_order(kind):
    def radius(x, y, z):
        return np.sqrt((x - 0.02) ** 2 + (y + 0.01) ** 2 + z**2)

    def exact(x, y, z):
        """A uniform field round a conductor, or a uniform flow round a solid."""
        return z * (1 + (0.5 / radius(x, y, z)) ** 3 * (-1 if kind == "fixed" else 0.5))

    def outside(*point):
        return radius(*point) > 0.5

    options = {"origin": -1, "extent": 2, "centering": "cell", "bc": vm.Dirichlet(exact)}
    options[kind] = vm.LevelSet(lambda *x: radius(*x) - 0.5)
    # The conductor's worst error is beside its surface, and settles to its order only this late.
    sizes = [64, 96, 128] if kind == "fixed" else [16, 32, 48]
    errors = [solved((n,) * 3, exact, lambda *x: 0, outside, **options)[0] for n in sizes]
    assert fitted_order(sizes, errors) >= 1.7


@both_centerings
@pytest.mark.parametrize("smoother", [None, vm.Vanka("vertex")])
@pytest.mark.filterwarnings("error")
def test_fluxes_on_a_disc_are_per_length_of_arc(centering, smoother):
    def exact(r, angle):
        return r * np.cos(angle) - r**2

    grid = {"geometry": "polar", "extent": (1, 2 * np.pi), "centering": centering}
    problem = vm.Poisson((40, 96), bc=[("neumann", vm.Dirichlet(exact)), "periodic"], **grid)
    solution = vm.Multigrid(problem, smoother).solve(4.0)
    (r, angle), (step, turn) = problem.coordinates, problem.spacing
    outwards = 2 * (r[:, None] + step / 2) - np.cos(angle)
    assert np.allclose(solution.flux(0)[1:], outwards, atol=2e-3)
    assert not solution.flux(0)[0].any()
    assert np.allclose(solution.flux(1)[:, 1:], np.sin(angle + turn / 2), atol=2e-3)


@pytest.mark.parametrize("offset", [0.0, 1e-300, 1e-15, -1e-15, 1e-9, -1e-9, 1e-5, 0.3, 0.5])
def test_a_surface_through_or_near_the_points_is_harmless(offset):
    x = np.arange(60.0)[:, None] - 9
    bc = [("neumann", vm.Neumann(1.0)), "periodic"]
    body = {"fixed": vm.LevelSet(x - offset), "fixed_values": 2.0}
    solution = vm.solve(np.zeros((60, 50)), bc=bc, **body)
    assert np.abs(solution.u - 2 - np.maximum(x - offset, 0)).max() < 2e-4
    assert np.allclose(solution.flux(0)[11:], -1, atol=1e-4)
    assert solution.iterations <= 25


@pytest.mark.parametrize("offset", [0.0, 1e-15, -1e-15, 1e-8, -1e-8, 1e-4, 0.3, 0.5])
def test_a_sliver_of_a_cell_is_harmless_and_holds_its_share_of_the_source(offset):
    solid = vm.LevelSet(lambda x, y: x - 10 + offset)
    bc = [("neumann", "dirichlet"), "periodic"]
    solution = vm.solve(np.ones((60, 50)), centering="cell", bc=bc, active=solid)
    assert np.allclose(solution.flux(0)[-1], 50 + offset, rtol=1e-6, atol=0)
    assert 0 <= solution.u.min() <= solution.u.max() <= (50 + offset) ** 2 / 2 + 1
    assert solution.iterations <= 25


def test_fluxes_end_on_the_surface_with_its_values_and_the_free_cell_s_coefficient():
    def exact(x, y):
        return 2 * x - y

    grid = {"origin": -1, "extent": 2, "centering": "cell", "bc": vm.Dirichlet(exact)}
    x, y = np.meshgrid(*vm.Poisson((20, 20), **grid).coordinates, indexing="ij")
    phi = np.hypot(x, y) - 0.5
    body = {"fixed": vm.LevelSet(phi), "fixed_values": exact}
    solution = vm.solve(0 * x, coefficient=np.where(phi > 0, 3.0, 100.0), **body, **grid)
    assert np.allclose(solution.u, exact(x, y))
    assert np.allclose(solution.flux(0)[1:-1][(phi[1:] > 0) | (phi[:-1] > 0)], -6)


@pytest.mark.parametrize("kind", ["fixed", "active"])
@both_centerings
def test_a_body_may_straddle_a_periodic_wall(kind, centering, rng):
    x, y = np.indices((12, 10))
    phi, f = np.hypot(x - 5.3, y - 4.6) - 3.1, rng.standard_normal((12, 10))

    def rolled(by):
        body = {kind: vm.LevelSet(np.roll(phi, by, (0, 1)))}
        u = vm.solve(np.roll(f, by, (0, 1)), centering=centering, bc="periodic", shift=1, **body).u
        return np.roll(u, -by, (0, 1))

    assert np.allclose(rolled(0), rolled(3))
    assert np.allclose(rolled(0), rolled(6))
