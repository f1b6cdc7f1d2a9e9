"""A solve that PyTorch can differentiate."""

import functools
from typing import Any

from .extras import import_extra
from .solver.differentiable import FlatSolve

__all__ = ["solve"]


def solve(f: Any, **options: Any) -> Any:
    """The `u` of `vm.solve`, as a tensor on f's device that autograd can go back through.

    `f`, `coefficient`, `shift` and `fixed_values` may require gradients. The solve runs on the
    host, in float64. Only first derivatives in reverse mode are defined.
    """
    torch = import_extra("torch", "torch")
    arguments = {"f": torch.as_tensor(f), **options}
    flat = FlatSolve(arguments)
    return _function(torch).apply(flat, *flat.flatten(arguments))


@functools.cache
def _function(torch: Any) -> Any:
    def on_host(value: Any) -> Any:
        if not torch.is_tensor(value):
            return value
        return value.to("cpu", torch.promote_types(value.dtype, torch.float32)).numpy(force=True)

    class Solve(torch.autograd.Function):
        @staticmethod
        def forward(context: Any, flat: FlatSolve, f: Any, *others: Any) -> Any:
            solver, solution = flat.solve([on_host(each) for each in (f, *others)])
            context.vjp = functools.partial(flat.vjp, solver, solution)
            context.devices = [getattr(each, "device", None) for each in (f, *others)]
            # A copy, since the caller may change it in place before the backward pass.
            return torch.tensor(solution.u, dtype=torch.result_type(f, 1.0), device=f.device)

        @staticmethod
        @torch.autograd.function.once_differentiable
        def backward(context: Any, g: Any) -> tuple[Any, ...]:
            parts = context.vjp(on_host(g)), context.devices, context.needs_input_grad[1:]
            return None, *(
                torch.as_tensor(each, dtype=torch.float64, device=device) if is_needed else None
                for each, device, is_needed in zip(*parts, strict=True)
            )

    return Solve
