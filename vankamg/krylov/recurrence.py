"""When to form the true residual again."""


class Recurrence:
    """The norm of a residual that each step updates, so that rounding leads it from the truth.

    It is trusted above a `limit`, which the iteration sets from its precision and its target.
    """

    def __init__(self, norm: float) -> None:
        self.norm, self.at_floor, self._rate = norm, False, 1.0

    @property
    def expected(self) -> float:
        """After the next step."""
        return self._rate * self.norm

    def is_worth_updating(self, limit: float) -> bool:
        """Not where the true residual is likely to be wanted anyway."""
        return not self.at_floor and 1.3 * self.expected > limit

    def follow(self, norm: float) -> None:
        self.norm, self._rate = norm, min(norm / self.norm, 1.0) if self.norm else 1.0

    def correct(self, true_norm: float, expected: float) -> None:
        """A true residual far above what was expected has met its rounding floor."""
        self.at_floor |= true_norm > 4 * expected
        self.follow(true_norm)
