"""Products on the nodes, inside a graph of autograd."""

from typing import Any

import torch

from sparseshare.client._compute.operator import Operator
from sparseshare.core.errors import InvalidInputError


def matmul(X: Operator, W: Any) -> Any:
    """X @ W for an operator and a float tensor of one or two axes, in W's dtype and on its device.

    The nodes compute the gradient with respect to W too, and see neither W nor that.
    """
    if not isinstance(X, Operator):
        raise InvalidInputError(f"X must come from client.operator(name), not be a {type(X).__name__}")
    if not isinstance(W, torch.Tensor) or not W.is_floating_point() or W.ndim not in (1, 2):
        raise InvalidInputError("W must be a float tensor with one or two axes")
    return _Product.apply(X, W)


class _Product(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, X: Operator, W: Any) -> Any:
        context.operator = X
        return torch.from_numpy(X @ W.detach().cpu().double().numpy()).to(W.device, W.dtype)

    @staticmethod
    def backward(context: Any, gradient: Any) -> tuple[None, Any]:
        return None, _Product.apply(context.operator.T, gradient)
