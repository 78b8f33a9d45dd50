"""A stored matrix as a scipy LinearOperator."""

import math
import sys
from typing import Any

import numpy as np
import scipy
from numpy.lib import NumpyVersion
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sparseshare.client._compute.stored import StoredRows
from sparseshare.client._labels import Labels
from sparseshare.core.compute.domain import check_exact_fits
from sparseshare.core.errors import InvalidInputError

_TAKES_STACKS = NumpyVersion(scipy.__version__) >= "1.18.0.dev0"
"""From then on, scipy's operators take vectors of shape (..., n) and matrices of shape (..., n, k)."""


class Operator(LinearOperator):  # type: ignore[misc]
    """Products are int64 and exact where matrix and vector hold integers, and float64 otherwise."""

    def __init__(self, stored: StoredRows, transpose: bool = False) -> None:
        super().__init__(np.float64, stored.shape[::-1] if transpose else stored.shape)
        self._stored, self._transposed = stored, transpose

    @property
    def verified(self) -> bool:
        """Whether products are checked. They are not with `verify=False`, or for a matrix in format 1."""
        return self._stored.opened.multiplier.verified

    @property
    def labels(self) -> Labels:
        """Those of its own rows and columns. They are fetched each time."""
        labels = self._stored.labels()
        return labels.T if self._transposed else labels

    def sum(self, axis: int | None = None, dtype: None = None, out: None = None) -> Any:
        """As numpy's. It takes one product."""
        if axis not in (None, 0, 1, -1, -2):
            raise InvalidInputError(f"axis must be None, 0 or 1, not {axis!r}")
        if dtype is not None or out is not None:
            raise InvalidInputError("an operator takes no dtype= or out=: convert or copy the result")
        summing = self.T if axis in (0, -2) else self
        sums = summing @ np.ones(summing.shape[1], np.int64)
        if axis is None and sums.dtype == np.int64:
            check_exact_fits(float(np.abs(sums).sum(dtype=np.float64)))
        return sums.sum() if axis is None else sums

    def mean(self, axis: int | None = None, dtype: None = None, out: None = None) -> Any:
        """As numpy's. It takes one product."""
        return self.sum(axis, dtype, out) / (math.prod(self.shape) if axis is None else self.shape[axis])

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        # In `sparse @ X`, scipy tries a conversion, and defers to X only if that gives an object.
        if sys._getframe(1).f_globals.get("__name__") == "scipy.sparse._base":
            return np.empty((), object)
        raise InvalidInputError(
            "an operator is no array, as its matrix stays on the nodes. Use PCA, TruncatedSVD, Ridge or "
            "LogisticRegression from sparseshare.client.sklearn, which need only products, or fetch the "
            "matrix with client.get(name). To split its rows, use client.operator(name, rows=...)"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Operator, (self._stored, self._transposed)

    def _squares(self, axis: int) -> NDArray[Any] | None:
        """The sums of squares along an axis, where the secret header has them."""
        opened = self._stored.opened
        return opened.column_squares() if bool(axis) == self._transposed else opened.row_squares()

    def error_bound(self, x: Any) -> float:
        """The most by which any entry of `self @ x` can differ from the exact product. Nothing is sent."""
        vectors = self._as_columns(x)
        return self._stored.opened.error_bound(vectors, self._transposed) if self._has_work(vectors) else 0.0

    # Each of these refuses what scipy would, but with our error.

    def matvec(self, x: Any) -> Any:
        self._check_vectors(np.shape(x))
        return super().matvec(x)

    def matmat(self, x: Any) -> Any:
        self._check_matrices(np.shape(x))
        return super().matmat(x)

    def rmatvec(self, x: Any) -> Any:
        self._adjoint()._check_vectors(np.shape(x))
        return super().rmatvec(x)

    def rmatmat(self, x: Any) -> Any:
        self._adjoint()._check_matrices(np.shape(x))
        return super().rmatmat(x)

    def dot(self, x: Any) -> Any:
        if not isinstance(x, LinearOperator) and np.ndim(x):
            self._check_operand(np.shape(x))
        return super().dot(x)

    def __rmul__(self, x: Any) -> Any:
        if not isinstance(x, LinearOperator) and (shape := np.shape(x)):
            self._adjoint()._check_operand((*shape[:-2], *reversed(shape[-2:])))
        return super().__rmul__(x)

    def _matmat(self, x: Any) -> NDArray[Any]:
        *stack, _, width = np.shape(x)
        product = self._multiply(self._as_columns(x))
        return np.moveaxis(product.reshape(self.shape[0], *stack, width), 0, -2)

    def _matvec(self, x: Any) -> NDArray[Any]:
        vectors = np.asarray(x)
        if vectors.shape == (self.shape[1], 1):
            return self._multiply(vectors)
        # The vectors of a stack lie along its last axis: in two dimensions they are rows, not columns.
        return self._matmat(vectors[..., None])[..., 0]

    def _adjoint(self) -> "Operator":
        return Operator(self._stored, not self._transposed)

    _transpose = _adjoint

    def _rmatvec(self, x: Any) -> NDArray[Any]:
        return self._adjoint()._matvec(x)

    def _rmatmat(self, x: Any) -> NDArray[Any]:
        return self._adjoint()._matmat(x)

    def _multiply(self, vectors: NDArray[Any]) -> NDArray[Any]:
        if self._has_work(vectors):
            return self._stored.multiply(vectors, self._transposed)
        exact = self._stored.is_exact and vectors.dtype.kind in "biu"
        return np.zeros((self.shape[0], vectors.shape[1]), np.int64 if exact else np.float64)

    def _has_work(self, vectors: NDArray[Any]) -> bool:
        return bool(vectors.size and self.shape[0])

    def _check_vectors(self, shape: tuple[int, ...]) -> None:
        length = self.shape[1]
        if shape not in ((length,), (length, 1)) and not (_TAKES_STACKS and shape[-1:] == (length,)):
            raise self._misfit(shape)

    def _check_matrices(self, shape: tuple[int, ...]) -> None:
        if shape[-2:-1] != (self.shape[1],) or (len(shape) > 2 and not _TAKES_STACKS):
            raise self._misfit(shape)

    def _check_operand(self, shape: tuple[int, ...]) -> None:
        if shape != (self.shape[1],):
            self._check_matrices(shape)

    def _misfit(self, shape: tuple[int, ...]) -> InvalidInputError:
        return InvalidInputError(f"a matrix of shape {self.shape} cannot multiply shape {shape}")

    def _as_columns(self, x: Any) -> NDArray[Any]:
        """The vectors of an operand of `@`, side by side."""
        self._check_operand(np.shape(x))
        operand = np.asarray(x.toarray() if sparse.issparse(x) else x)
        if operand.ndim > 2:
            operand = np.moveaxis(operand, -2, 0)
        return operand.reshape(self.shape[1], math.prod(operand.shape[1:]))
