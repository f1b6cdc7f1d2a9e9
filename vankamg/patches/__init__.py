"""Additive Vanka on a sparse matrix, given as plain CSR arrays. Internal."""

from .assembly import assemble
from .grid import grid_patches
from .products import add_product, shifted_product

__all__ = ["add_product", "assemble", "grid_patches", "shifted_product"]
