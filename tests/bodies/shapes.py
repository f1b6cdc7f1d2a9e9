"""Shapes, and drawn problems that have bodies of every kind."""

import numpy as np

import vankamg as vm


def ball(radius, *centre):
    def distance(*points):
        return np.sqrt(sum((x - c) ** 2 for x, c in zip(points, centre, strict=True))) - radius

    return vm.LevelSet(distance)


def box(low, high):
    def distance(*points):
        return np.max(
            [np.maximum(a - x, x - b) for x, a, b in zip(points, low, high, strict=True)], 0
        )

    return vm.LevelSet(distance)


def mesh(problem):
    return np.meshgrid(*problem.coordinates, indexing="ij")


def order(sides, errors):
    return -np.polyfit(np.log(sides), np.log(np.abs(errors)), 1)[0]


def drawn(seed, kinds=("function", "array", "mask", "plate"), is_complex=False):
    """Return a 2D shape and the keywords of a problem with four bodies, which lie apart."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def number():
        return rng.standard_normal() + (1j * rng.standard_normal() if is_complex else 0.0)

    def data():
        slope = number()
        return pick(number(), lambda x, y: slope * x + y)

    def plain():
        return pick(vm.Dirichlet(data()), vm.Neumann(data()), vm.Robin(rng.uniform(0.5, 3), data()))

    def side():
        cut = rng.uniform(0.7, 1.1)
        return pick(
            plain(),
            "neumann",
            vm.Where(lambda x, y: np.sin(9 * cut * (x + y)) > 0, plain(), plain()),
        )

    shape, centering = tuple(map(int, rng.integers(17, 22, 2))), pick("cell", "vertex")
    geometry = pick("cartesian", "cartesian", "axisymmetric", "polar", "latlon")
    bc = [(side(), side()), pick((side(), side()), (side(), side()), "periodic")]
    grid = {"centering": centering, "geometry": geometry, "origin": 0.3, "bc": bc}
    even = vm.Poisson(shape, extent=1.0, **grid).spacing
    widths = [rng.uniform(0.8, 1.2, round(1 / step)) for step in even]
    grid["spacing"] = [
        pick(step, each / each.sum()) for step, each in zip(even, widths, strict=True)
    ]
    x, y = mesh(vm.Poisson(shape, **grid))

    def body(centre):
        kind = pick(*kinds)
        condition = pick(
            plain(), plain(), vm.Dirichlet(number()), vm.Floating(number()), vm.Floating()
        )
        where = ball(rng.uniform(0.09, 0.12), *centre)
        if kind == "plate":
            where &= vm.LevelSet(lambda x, y: np.abs(x - centre[0] + 0.3 * (y - centre[1])) - 0.01)
        elif kind != "function":
            where = vm.LevelSet(where.phi(x, y)) if kind == "array" else where.phi(x, y) <= 0
        return vm.Body(where, condition)

    centres = np.array([(0.58, 0.58), (0.58, 1.02), (1.02, 0.58), (1.02, 1.02)]) + rng.uniform(
        -0.02, 0.02, (4, 2)
    )
    bodies = list(map(body, centres))
    if rng.random() < 0.5:
        grid |= {"fixed": bodies.pop().where, "fixed_values": number()}
    faces = [rng.uniform(0.5, 2, np.add(shape, step)) for step in ((1, 0), (0, 1))]
    faces[1][:, -1] = faces[1][:, 0]
    cells = [rng.uniform(0.5, 2, shape) for _ in range(2)]
    k = pick(1.3, cells[0], tuple(cells), vm.Faces(*faces))
    if is_complex:
        k = pick(k, cells[0] + 1j * cells[1])
    shift = pick(0.0, 2.0, cells[1]) if bc[0] != ("neumann",) * 2 else 1.0
    return shape, grid | {"coefficient": k, "shift": shift + 0.01, "bodies": bodies}
