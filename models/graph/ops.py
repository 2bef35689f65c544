"""The Numba kernels as a PyTensor operation, so that PyMC uses the same likelihood code."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented, grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from bayescens.core.families.kernels.base import Kernel, apply_kernel
from bayescens.models import compatibility


class KernelOp(Op):
    """Maps data (rows, 4) and predictors (k, rows) to the value, gradient and Hessian by row."""

    __props__ = ("kernel",)

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def make_node(self, data: Any, eta: Any) -> Apply:
        """Declare the inputs and outputs."""
        inputs = [pt.as_tensor_variable(value).astype("float64") for value in (data, eta)]
        return Apply(self, inputs, [pt.dvector(), pt.dmatrix(), pt.dtensor3()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        """Evaluate outside Numba."""
        for storage, value in zip(outputs, self.kernel(*inputs), strict=True):
            storage[0] = value

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        """Give the shapes without evaluating. The inputs' shapes are the last argument."""
        k, rows = arguments[-1][1]
        return [(rows,), (k, rows), (k, k, rows)]


def _pull_back(op: KernelOp, inputs: Any, outputs: Any, pulls: Any) -> list[Any]:
    (data, eta), (_, gradient, hessian) = inputs, outputs
    by_value, by_gradient, by_hessian = (
        None if isinstance(pull.type, DisconnectedType) else pull for pull in pulls
    )
    if by_hessian is not None:
        return [grad_undefined(op, 0, data), grad_not_implemented(op, 1, eta)]
    total = pt.zeros_like(eta)
    if by_value is not None:
        total += gradient * by_value
    if by_gradient is not None:
        total += (hessian * by_gradient).sum(axis=1)
    return [pt.zeros_like(data), total]


setattr(KernelOp, compatibility.reverse_mode_method(), _pull_back)


@numba_funcify.register(KernelOp)
def _in_numba(op: KernelOp, **_: Any) -> Any:
    # Registered without a cache key: the address holds for this process alone.
    address = op.kernel.address

    @numba.njit
    def evaluate(data: Any, eta: Any) -> Any:
        k, n = eta.shape
        found = np.empty(n), np.empty((k, n)), np.empty((k, k, n))
        apply_kernel(address, np.ascontiguousarray(data), np.ascontiguousarray(eta), 0, n, *found)
        return found

    return evaluate


def elementwise(kernel: Kernel, data: Sequence[Any], eta: Sequence[Any]) -> Any:
    """Apply a kernel to broadcast tensors: the four columns of its data, and the predictors."""
    tensors = pt.broadcast_arrays(
        *(pt.as_tensor_variable(x).astype("float64") for x in (*data, *eta))
    )
    flat = [tensor.ravel() for tensor in tensors]
    value = KernelOp(kernel)(pt.stack(flat[: len(data)], axis=1), pt.stack(flat[len(data) :]))[0]
    value = value.reshape(tensors[0].shape, ndim=tensors[0].ndim)
    return pt.specify_shape(value, tensors[0].type.shape)
