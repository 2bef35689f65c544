"""The Numba kernels as a PyTensor operation, so that PyMC uses the same likelihood code."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from bayescens.core.families.kernels.base import OUTCOME, Kernel, apply_kernel
from bayescens.models import compatibility


class KernelOp(Op):
    """Maps data (rows, 4) and predictors (k, rows) to their `Derivatives`, up to ``order``."""

    __props__ = ("kernel", "order")

    def __init__(self, kernel: Kernel, order: int = 1) -> None:
        self.kernel, self.order = kernel, order

    def make_node(self, data: Any, eta: Any) -> Apply:
        """Declare the inputs and outputs."""
        inputs = [pt.as_tensor_variable(value).astype("float64") for value in (data, eta)]
        return Apply(self, inputs, [pt.dvector(), pt.dmatrix(), pt.dtensor3(), pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        """Evaluate outside Numba."""
        found = self.kernel(inputs[0], inputs[1], self.order, by_outcome=True)
        for storage, value in zip(outputs, found, strict=True):
            storage[0] = value

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        """Give the shapes without evaluating. The inputs' shapes are the last argument."""
        k, rows = arguments[-1][1]
        return [(rows,), (k, rows), (k * (self.order - 1), k, rows), (rows,)]


def _pull_back(op: KernelOp, inputs: Any, outputs: Any, pulls: Any) -> list[Any]:
    (data, eta), (_, gradient, _, slope) = inputs, outputs
    by_value, by_gradient, *others = (
        None if isinstance(pull.type, DisconnectedType) else pull for pull in pulls
    )
    if any(pull is not None for pull in others):
        return [grad_not_implemented(op, 0, data), grad_not_implemented(op, 1, eta)]
    total = pt.zeros_like(eta) if by_value is None else gradient * by_value
    if by_gradient is not None:
        hessian = KernelOp(op.kernel, 2)(data, eta)[2]
        return [grad_not_implemented(op, 0, data), total + (hessian * by_gradient).sum(axis=1)]
    # A discrete outcome has no derivative.
    by_outcome = pt.switch(pt.isnan(slope), 0.0, slope) * by_value
    return [pt.set_subtensor(pt.zeros_like(data)[:, OUTCOME], by_outcome), total]


setattr(KernelOp, compatibility.reverse_mode_method(), _pull_back)


@numba_funcify.register(KernelOp)
def _in_numba(op: KernelOp, **_: Any) -> Any:
    # Registered without a cache key: the addresses hold for this process alone.
    (of_block, of_row), order = op.kernel.addresses, op.order

    @numba.njit
    def evaluate(data: Any, eta: Any) -> Any:
        (k, n), data, eta = eta.shape, np.ascontiguousarray(data), np.ascontiguousarray(eta)
        found = np.empty(n), np.empty((k, n)), np.empty((k * (order - 1), k, n)), np.empty(n)
        apply_kernel(of_block, of_row, order, data, eta, 0, n, *found)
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
