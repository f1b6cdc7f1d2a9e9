"""A solve that PyTorch can differentiate."""

import functools
from typing import Any, NoReturn

from .extras import import_extra
from .inputs.units import holds_objects
from .solver.differentiable import SUPPORTED, FlatSolve, bare, unsupported_derivative

__all__ = ["solve"]


def solve(f: Any, **options: Any) -> Any:
    """Return the `u` of `vm.solve`, as a tensor on f's device that autograd can go back through.

    `f`, `coefficient`, `shift` and `fixed_values` may require gradients, and be mapped over by
    `torch.func.vmap`. The solve runs on the host, in float64. It has first derivatives in reverse
    mode; any other derivative raises.
    """
    return import_extra("torch", "torch").compiler.disable(_solve)(f, options)


def _solve(f: Any, options: dict[str, Any]) -> Any:
    torch = import_extra("torch", "torch")
    arguments = {"f": _as_tensor(torch, bare(f, options)), **options}
    solving, reading = _operations(torch)

    def constant(value: Any, name: str) -> Any:
        if not torch.is_tensor(value):
            return value
        return reading.apply(value if torch.is_grad_enabled() else value.detach(), name).array

    try:
        flat = FlatSolve(arguments, torch.is_tensor, constant)
    except RuntimeError as error:
        # A function has handed NumPy a tensor that needs a gradient, or that is mapped over.
        if "requires grad" in str(error) or "doesn't have storage" in str(error):
            _refuse_variable("A function")
        raise
    return solving.apply(_Solves(flat), *flat.variables(arguments))[0]


def _as_tensor(torch: Any, f: Any) -> Any:
    """Do as `torch.as_tensor`, but keep the tensors in a list attached to their graph."""
    if holds_objects(f):
        return torch.stack([_as_tensor(torch, leaf) for leaf in f])
    return torch.as_tensor(f)


class _Solves:
    """The solvers and solutions of one call, which has several under `vmap`."""

    def __init__(self, flat: FlatSolve) -> None:
        self.flat = flat
        self.solved: list[Any] = []


class _Constant:
    def __init__(self, array: Any) -> None:
        self.array = array


def _refuse_derivative(*_: Any) -> NoReturn:
    raise unsupported_derivative(
        "Use backward(), torch.func.grad or torch.func.jacrev, once, and no vectorize=True"
    )


def _refuse_variable(name: str) -> NoReturn:
    raise TypeError(
        f"{name} holds a tensor that needs a gradient or is mapped over. {SUPPORTED} as tensors, "
        "and only those can be mapped. Pass tensor.detach() if it is a constant. To vary the "
        "values on a boundary, make the cells along it fixed, and pass them as fixed_values."
    )


@functools.cache
def _operations(torch: Any) -> tuple[Any, Any]:
    """Return the autograd functions that solve, and that read a constant.

    Only inside `forward` are tensors free of the wrappers of `torch.func`, and so readable.
    """

    def on_host(tensor: Any) -> Any:
        tensor = tensor.cpu()  # first, since some devices have no float64
        return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(force=True)

    def like(array: Any, dtype: Any, device: Any) -> Any:
        """Return a copy, since the caller may change it in place before the backward pass."""
        return torch.tensor(array, dtype=dtype, device="cpu").to(device)

    class OneByOne(torch.autograd.Function):
        jvp = staticmethod(_refuse_derivative)

        @classmethod
        def vmap(cls, batch: Any, axes: Any, *inputs: Any) -> tuple[Any, int]:
            def member(index: int) -> Any:
                pairs = zip(inputs, axes, strict=True)
                return (x.select(axis, index) if isinstance(axis, int) else x for x, axis in pairs)

            results = [cls.apply(*member(index)) for index in range(batch.batch_size)]
            return tuple(map(torch.stack, zip(*results, strict=True))), 0

    class Forward(OneByOne):
        """The solve. Beside u it returns a ticket, which is its place in `call.solved`.

        As a tensor, the ticket follows `vmap`. It also ties the gradients to the inputs, so that a
        second derivative reaches `PullBack` and is refused, rather than being taken for zero.
        """

        @staticmethod
        def forward(call: _Solves, f: Any, *others: Any) -> tuple[Any, Any]:
            call.solved.append(call.flat.solve([on_host(each) for each in (f, *others)]))
            u = like(call.solved[-1][1].u, torch.result_type(f, 1.0), f.device)
            return u, like(len(call.solved) - 1, torch.float64, "cpu")

        @staticmethod
        def setup_context(context: Any, inputs: Any, outputs: Any) -> None:
            context.call, *tensors = inputs
            context.kinds = [(torch.result_type(each, 1.0), each.device) for each in tensors]
            context.save_for_backward(outputs[1])

        @staticmethod
        @torch.compiler.disable  # a compiled function may also hold the backward pass
        def backward(context: Any, g: Any, _: Any) -> tuple[Any, ...]:
            return None, *PullBack.apply(context.call, context.kinds, *context.saved_tensors, g)

    class PullBack(OneByOne):
        backward = staticmethod(_refuse_derivative)

        @staticmethod
        def forward(call: _Solves, kinds: Any, ticket: Any, g: Any) -> tuple[Any, ...]:
            try:
                g = on_host(g)
            except RuntimeError:  # the batches of `vectorize=True`, which know no custom rule
                _refuse_derivative()
            solver, solution = call.solved[int(ticket)]
            gradients = call.flat.vjp(solver, solution, g)
            return tuple(like(each, *kind) for each, kind in zip(gradients, kinds, strict=True))

        @staticmethod
        def setup_context(*_: Any) -> None:
            """Save nothing, since the backward pass only raises."""

    class Read(torch.autograd.Function):
        jvp = staticmethod(_refuse_derivative)

        @staticmethod
        def forward(tensor: Any, name: str) -> _Constant:
            return _Constant(on_host(tensor))

        @staticmethod
        def setup_context(context: Any, inputs: Any, _: Any) -> None:
            if context.needs_input_grad[0]:
                _refuse_variable(inputs[1])

        @staticmethod
        def vmap(_batch: Any, _axes: Any, _tensor: Any, name: str) -> NoReturn:
            _refuse_variable(name)

    return Forward, Read
