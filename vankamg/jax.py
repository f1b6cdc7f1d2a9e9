"""A solve that JAX can differentiate and compile."""

from typing import Any

import numpy as np

from .extras import import_extra
from .solver.differentiable import FlatSolve

__all__ = ["solve"]


def solve(f: Any, **options: Any) -> Any:
    """The `u` of `vm.solve`, for use under `jax.grad`, `jax.jit` and `jax.vmap`.

    `f`, `coefficient`, `shift` and `fixed_values` may be traced; the other options are constants.
    The solve runs on the host, in float64. Only first derivatives in reverse mode are defined.
    """
    jax = import_extra("jax", "jax")
    arguments = {"f": (f := jax.numpy.asarray(f)), **options}
    flat = FlatSolve(arguments)
    for name, value in flat.constants.items():
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
            raise TypeError(
                f"{name} is traced, but only f, coefficient, shift and fixed_values may be. "
                "Pass a NumPy array, made outside the traced function."
            )
    result = jax.ShapeDtypeStruct(f.shape, jax.numpy.result_type(f, float))

    def on_host(function: Any, like: Any, *values: Any) -> Any:
        return jax.pure_callback(function, like, *values, vmap_method="sequential")

    def solved(arrays: list[Any]) -> np.ndarray:
        return flat.solve(arrays)[1].u.astype(result.dtype)

    def pulled_back(arrays: list[Any], u: Any, g: Any) -> list[np.ndarray]:
        # Only arrays survive from the forward pass, so set up again, and start from the answer.
        gradients = flat.vjp(*flat.solve(arrays, u0=u), g)
        return [np.asarray(each, like.dtype) for each, like in zip(gradients, arrays, strict=True)]

    def forward(arrays: list[Any]) -> tuple[Any, Any]:
        u = on_host(solved, result, arrays)
        return u, (arrays, u)

    def backward(saved: Any, g: Any) -> tuple[Any]:
        like = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in saved[0]]
        return (on_host(pulled_back, like, *saved, g),)

    function = jax.custom_vjp(lambda arrays: forward(arrays)[0])
    function.defvjp(forward, backward)
    return function([1.0 * jax.numpy.asarray(part) for part in flat.flatten(arguments)])
