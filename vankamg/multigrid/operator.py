"""A linear operator on flat fields, and the buffers that one solve works in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ..mesh.decomposition import Communicator
from ..runtime import buffers, vectors
from ..runtime.recording import Recording, in_python
from ..runtime.vectors import Field
from .arithmetic import COMPILED


class Operator(ABC):
    """An operator applies a matrix to fields, and defines their inner product and norms.

    A field is a flat array of this process's `local_size` unknowns, in the operator's `precision`.
    None stands for a field of zeros. This is all that a Krylov method knows of an equation.
    """

    arithmetic = COMPILED
    scale = 1.0  # the matrix is divided by this power of two, to stay in single precision's range

    def __init__(self, comm: Communicator, local_size: int, precision: type = np.float64) -> None:
        self.local_size, self.precision = local_size, precision
        self.total, self.largest = comm.total, comm.largest

    @abstractmethod
    def apply(self, x: Field, out: Field) -> Field:
        """Write `A x` into `out`, and return that."""

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        """Write `rhs - A x` into `out`, and return that."""
        return vectors.combine(out, 1.0, rhs, -1.0, self.apply(x, out))

    def dot(self, left: Field, right: Field) -> Any:
        """Return the inner product in which the operator is symmetric. It conjugates `left`."""
        return self.total(self.arithmetic.dot(left, right))

    def norm(self, residual: Field) -> float:
        """Return the norm by which a residual is judged."""
        return abs(self.dot(residual, residual)) ** 0.5

    def peak(self, field: Field) -> float:
        """Return the greatest magnitude in a field."""
        return self.largest(self.arithmetic.peak(field))


class Workspace:
    """A workspace keeps named buffers and a recording per operator, for one solve at a time."""

    def __init__(self) -> None:
        self._fields: dict[tuple[Operator, str], Field] = {}
        self._recordings: dict[Operator, tuple[Hashable, Recording[Field]]] = {}

    def field(self, owner: Operator, name: str, size: int = -1, dtype: type | None = None) -> Field:
        """Return a buffer, by default of its owner's size and precision. It starts as anything."""
        field = self._fields.get((owner, name))
        if field is None:
            size = owner.local_size if size < 0 else size
            field = self._fields[owner, name] = buffers.empty(size, dtype or owner.precision)
        return field

    def spare(self, owner: Operator, in_use: Field | None, name: str = "iterate") -> Field:
        """Return whichever of a pair of buffers is not `in_use`."""
        is_taken = in_use is not None and self._fields.get((owner, name)) is in_use
        return self.field(owner, f"next {name}" if is_taken else name)

    def set_aside(self, owner: Operator, field: Field, name: str) -> Field:
        """Keep a field under a name, safe from the next cycle. A cycle's result is not copied."""
        for key in ((owner, "iterate"), (owner, "next iterate")):
            if self._fields.get(key) is field:
                self._fields[key], self._fields[owner, name] = self.field(owner, name), field
                return field
        kept = self.field(owner, name, field.size, field.dtype.type)
        in_python(np.copyto, kept, field)
        return kept

    def replayed(self, owner: Operator, key: Hashable, function: Callable[[], Field]) -> Field:
        """Do what a function does, by its recording. That is made again if the key changes."""
        if owner not in self._recordings or self._recordings[owner][0] != key:
            self._recordings[owner] = key, Recording(function)
        return self._recordings[owner][1].replay()

    def __reduce__(self) -> tuple:
        return type(self), ()  # a recording holds addresses in this process

    def release_iterates(self, owner: Operator) -> None:
        """Forget the pair of buffers that an operator's cycles leave their results in."""
        for name in ("iterate", "next iterate"):
            self._fields.pop((owner, name), None)

    def release(self, field: Field) -> Field:
        """Forget a buffer, so that it can be returned without a copy."""
        self._fields = {key: own for key, own in self._fields.items() if own is not field}
        return field
