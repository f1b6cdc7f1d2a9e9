"""Transport through an image: effective conductivity and tortuosity."""

from .conduction import Transport, effective

__all__ = ["Transport", "effective"]
