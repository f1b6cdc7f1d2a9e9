"""The errors for a matrix that multigrid on a grid cannot take."""

_WAY_OUT = (
    "Use pyamg, with our smoother if it helps (vm.amg.install(ml), and accel='gmres' unless A is "
    "symmetric and definite), or scipy.sparse.linalg.spsolve."
)


class OffGridError(ValueError):
    """A row couples unknowns that are not neighbours on any grid that was tried."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


def off_grid(row: int, column: int, shape: tuple[int, ...] | None) -> OffGridError:
    grid = "any grid of 1, 2 or 3 axes" if shape is None else f"a grid of shape {shape}"
    return OffGridError(
        f"A is not on a grid: row {row} has an entry in column {column}, and the two are not "
        f"neighbours on {grid} in C order. If it is on one, pass its shape from the slowest axis "
        f"to the fastest, and active= if it leaves out some cells. Otherwise: {_WAY_OUT}",
        row,
    )


def not_symmetric(row: int, column: int) -> ValueError:
    return ValueError(
        f"No scaling of its rows makes A symmetric, as row {row} shows beside row {column}. "
        f"Advection does that, and so may one-sided differences at a boundary. {_WAY_OUT}"
    )


def indefinite(row: int) -> ValueError:
    return ValueError(
        f"A is indefinite, as Helmholtz's operator or a saddle point is: round row {row}, its "
        f"energy has the other sign than elsewhere. {_WAY_OUT}"
    )


def not_finite(row: int) -> ValueError:
    return ValueError(f"Row {row} of A has an entry that is not finite; put a number there.")
