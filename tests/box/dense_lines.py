"""A sweep of lines by dense solves."""

import numpy as np


def swept_by_lines(A, shape, line, x, b, first_point=0):
    """Zebra starts with the lines through `first_point`."""
    points = (np.indices(shape).reshape(len(shape), -1).T - first_point).T
    for axis in line.axes(len(shape)):
        across = np.delete(points, axis, 0)
        on_lines = A * (across[:, :, None] == across[:, None]).all(axis=0)
        colours = across.sum(axis=0) % 2 * (line.order == "zebra")
        for colour in (0, 1):
            x = x + line.omega * (colours == colour) * np.linalg.solve(on_lines, b - A @ x)
    return x
