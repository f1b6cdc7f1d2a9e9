"""Additive Vanka on a sparse matrix, which is given as plain CSR arrays."""

from .assembly import assemble
from .grid import grid_patches
from .products import add_product

__all__ = ["add_product", "assemble", "grid_patches"]
