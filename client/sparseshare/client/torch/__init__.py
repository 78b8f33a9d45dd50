"""PyTorch on stored matrices: rows as a dataset, and products with autograd. It needs the `torch` extra."""

from sparseshare.core.util.extras import require

require("torch", "torch")

from sparseshare.client.torch._dataset import RowDataset  # noqa: E402
from sparseshare.client.torch._matmul import matmul  # noqa: E402

__all__ = ["RowDataset", "matmul"]
