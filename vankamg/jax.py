"""A solve that JAX can differentiate and compile.

It is made of primitives, not of `jax.pure_callback`. That compiles and keeps a program at each
eager call, and copies its arguments on the thread pool that waits for it, which hangs on one core.
"""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .extras import import_extra
from .solver.differentiable import SUPPORTED, FlatSolve, bare, unsupported_derivative

__all__ = ["solve"]


def solve(f: Any, **options: Any) -> Any:
    """Return the `u` of `vm.solve`, for use under `jax.grad`, `jax.jit` and `jax.vmap`.

    `f`, `coefficient`, `shift` and `fixed_values` may be traced; the other options are constants.
    The solve runs on the host, in float64. It has first derivatives in reverse mode; any other
    derivative raises.
    """
    jax = import_extra("jax", "jax")
    arguments = {"f": jax.numpy.asarray(bare(f, options)), **options}

    def constant(value: Any, name: str) -> Any:
        if isinstance(value, jax.core.Tracer):
            raise _traced_error(name)
        return np.asarray(value) if isinstance(value, jax.Array) else value

    try:
        with jax.ensure_compile_time_eval():  # so that a function may use jax.numpy
            flat = FlatSolve(arguments, lambda leaf: isinstance(leaf, jax.Array), constant)
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise _traced_error("A value that a function reads") from error
    arrays = [1.0 * leaf for leaf in flat.variables(arguments)]
    # In a function, since JAX's caches hold those weakly, and anything else for thousands of calls.
    return _primitive().bind(*arrays, posed=lambda: flat, mapped=0)[0]


def _traced_error(name: str) -> TypeError:
    return TypeError(
        f"{name} is traced. {SUPPORTED} as arrays, and only those may be traced. Pass a NumPy "
        "array, made outside the traced function. To vary the values on a boundary, make the "
        "cells along it fixed, and pass them as fixed_values."
    )


def _refuse_derivative(*_: Any, **__: Any) -> NoReturn:
    raise unsupported_derivative("Use jax.grad, jax.vjp or jax.jacrev, once")


class _Task(NamedTuple):
    """A function for the host to run. Its results are shaped like some of its arguments."""

    run: Callable[..., Sequence[Any]]
    like: slice

    def __call__(
        self, *arguments: Any, posed: Callable[[], FlatSolve], mapped: int
    ) -> list[np.ndarray]:
        """Run once for each index of the first `mapped` axes, which are those of `jax.vmap`."""
        arrays = list(map(np.asarray, arguments))
        results = [np.empty(array.shape, array.dtype) for array in arrays[self.like]]
        for index in np.ndindex(arrays[0].shape[:mapped]):
            values = self.run(posed(), *(array[index] for array in arrays))
            for result, value in zip(results, values, strict=True):
                with np.errstate(over="ignore"):
                    result[index] = value
        return results


def _solved(flat: FlatSolve, *arrays: Any) -> list[np.ndarray]:
    return [flat.solve(arrays)[1].u]


def _pulled_back(flat: FlatSolve, g: Any, u: Any, *arrays: Any) -> list[np.ndarray]:
    # Only arrays survive from the forward pass, so set up again, and start from the answer.
    return flat.vjp(*flat.solve(arrays, answer=u), g)


@functools.cache
def _primitive() -> Any:
    """Return the solve's primitive. Its tangent map can only be transposed, for a gradient."""
    from jax.extend.core import Primitive
    from jax.interpreters import ad, batching, mlir

    solving = _on_host("vankamg_solve", _Task(_solved, slice(1)))
    pulling = _on_host("vankamg_pull_back", _Task(_pulled_back, slice(2, None)))
    tangent = Primitive("vankamg_tangent")

    def linearised(arrays: Any, changes: Any, **settings: Any) -> tuple[Any, Any]:
        (u,) = solving.bind(*arrays, **settings)
        return [u], [tangent.bind(u, *arrays, *map(ad.instantiate_zeros, changes), **settings)]

    def transposed(g: Any, u: Any, *others: Any, **settings: Any) -> list[Any]:
        arrays, changes = others[: len(others) // 2], others[len(others) // 2 :]
        gradients = pulling.bind(ad.instantiate_zeros(g), u, *arrays, **settings)
        pairs = zip(gradients, changes, strict=True)
        wanted = [each if ad.is_undefined_primal(change) else None for each, change in pairs]
        return [None] * (1 + len(arrays)) + wanted

    ad.primitive_jvps[solving], ad.primitive_transposes[tangent] = linearised, transposed
    ad.primitive_jvps[pulling] = ad.primitive_jvps[tangent] = _refuse_derivative
    batching.primitive_batchers[tangent] = _refuse_derivative
    tangent.def_abstract_eval(lambda u, *_, **__: u)
    tangent.def_impl(_refuse_derivative)
    mlir.register_lowering(tangent, _refuse_derivative)
    return solving


def _on_host(name: str, task: _Task) -> Any:
    """Return a primitive that runs a task on the host, both eagerly and in compiled code."""
    from jax import numpy as jnp
    from jax.extend.core import Primitive
    from jax.interpreters import batching, mlir

    def batched(arrays: Any, axes: Any, *, posed: Any, mapped: int) -> tuple[Any, Any]:
        pairs = list(zip(arrays, axes, strict=True))
        size = next(array.shape[axis] for array, axis in pairs if axis is not None)
        fronted = [batching.bdim_at_front(array, axis, size) for array, axis in pairs]
        results = primitive.bind(*fronted, posed=posed, mapped=mapped + 1)
        return results, [0] * len(results)

    def lowered(context: Any, *operands: Any, **settings: Any) -> Any:
        def call(*arrays: Any) -> tuple[np.ndarray, ...]:
            return tuple(task(*arrays, **settings))

        kinds = context.avals_in, context.avals_out
        emit = mlir.emit_python_callback
        return emit(context, call, None, list(operands), *kinds, has_side_effect=False)[0]

    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(
        lambda *arrays, **settings: list(map(jnp.asarray, task(*arrays, **settings)))
    )
    primitive.def_abstract_eval(
        lambda *kinds, **_: [kind.update(weak_type=False) for kind in kinds[task.like]]
    )
    batching.primitive_batchers[primitive] = batched
    # A lowering that holds a callback must not be reused; only newer versions would, unless told.
    can_cache = "cacheable" in inspect.signature(mlir.register_lowering).parameters
    options: dict[str, Any] = {"cacheable": False} if can_cache else {}
    mlir.register_lowering(primitive, lowered, **options)
    return primitive
