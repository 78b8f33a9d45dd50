"""What the estimators need of an operator and of their other arguments."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator
from sklearn.utils.validation import check_array, check_is_fitted

from sparseshare.client._compute.operator import Operator
from sparseshare.client._util.notices import warn
from sparseshare.core.errors import InvalidInputError, SparseShareWarning

Floats = NDArray[np.float64]

UNSET = "deprecated"
"""The default that scikit-learn gives an option on its way out."""

_MOST_MEASURED = 16


def is_operator(X: Any) -> bool:
    return isinstance(X, Operator)


def begin_fit(estimator: Any, X: Operator, **honoured: tuple[Any, ...]) -> None:
    """Refuses each option that is set to a value not among those that are `honoured`."""
    estimator._validate_params()
    for option, values in honoured.items():
        if (value := getattr(estimator, option, UNSET)) not in (*values, UNSET):
            raise refusal(option, value, f"use {' or '.join(map(repr, values[:3]))}")
    if min(X.shape) < 1:
        raise InvalidInputError(f"an operator of shape {X.shape} has nothing to fit")
    estimator.n_features_in_ = X.shape[1]
    vars(estimator).pop("feature_names_in_", None)


def refusal(option: str, value: Any, remedy: str) -> InvalidInputError:
    return InvalidInputError(
        f"{option}={value!r} cannot be honoured by products alone: {remedy}, or fit on client.get(name)"
    )


def project(estimator: Any, X: Operator, directions: str) -> Floats:
    """X times the transpose of a fitted attribute."""
    check_is_fitted(estimator)
    if X.shape[1] != estimator.n_features_in_:
        raise InvalidInputError(
            f"X has {X.shape[1]} features, but {type(estimator).__name__} is expecting "
            f"{estimator.n_features_in_}"
        )
    weights = getattr(estimator, directions)
    product: Floats = (
        X @ np.asarray(weights.toarray() if hasattr(weights, "toarray") else weights, np.float64).T
    )
    return product


def check_length(X: Operator, name: str, values: NDArray[Any]) -> None:
    if len(values) != X.shape[0]:
        raise InvalidInputError(f"{name} has {len(values):,} items, and the operator {X.shape[0]:,} rows")


def row_weights(X: Operator, sample_weight: Any) -> Floats:
    if sample_weight is None or np.ndim(sample_weight) == 0:
        sample_weight = np.full(X.shape[0], 1.0 if sample_weight is None else sample_weight)
    weights: Floats = check_array(
        sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight"
    )
    check_length(X, "sample_weight", weights)
    if weights.ndim != 1 or weights.min() < 0 or not weights.any():
        raise InvalidInputError("sample_weight has one number for each row, none negative and not all zero")
    return weights


def row_squares(X: Operator) -> Floats:
    squares = X._squares(axis=1)
    if squares is None:
        raise InvalidInputError(
            "the total variance comes from sums of squares, which a matrix in format 1 lacks, and so do some "
            "of a segment's rows, transposed. After `compact`, open the operator again"
        )
    return squares


def column_means(X: Operator, weights: Floats | None = None) -> Floats:
    weights = np.ones(X.shape[0]) if weights is None else weights
    means: Floats = X.T @ weights / weights.sum()
    return means


def total_variance(X: Operator, means: Floats) -> float:
    """A mean square less a squared mean cancels in a column of timestamps, so such columns are measured."""
    squares, offsets = X._squares(axis=0), np.square(means)
    if squares is None:
        total = float(row_squares(X).mean() - offsets.sum())
    else:
        variances = squares / X.shape[0] - offsets
        largest = np.argsort(offsets)[-_MOST_MEASURED:]
        far = largest[offsets[largest] > 100 * np.abs(variances).sum()]
        picker = np.zeros((X.shape[1], len(far)))
        picker[far, np.arange(len(far))] = 1
        variances[far], offsets[far] = (X @ picker).var(axis=0), 0
        total = float(variances.sum())
    check_cancellation(total, offsets.sum())
    return max(total, 0.0)


def check_cancellation(variance: float, squared_mean: float) -> None:
    if squared_mean > 1e10 * variance:
        warn(
            "the columns' means are so far beyond their spread that the total variance, and the ratios and "
            "scores from it, lose digits: subtract an offset from such columns before storing them",
            SparseShareWarning,
        )


def centred(X: Operator, means: Floats, scales: Floats | None = None) -> Any:
    """diag(scales) (X - 1 meansᵀ), which is dense and so is never formed."""
    column = np.ones((X.shape[0], 1)) if scales is None else scales[:, None]

    def forward(vectors: Floats) -> Floats:
        vectors = vectors.reshape(len(vectors), -1)
        product: Floats = column * (X @ vectors - means @ vectors)
        return product

    def backward(vectors: Floats) -> Floats:
        scaled = column * vectors.reshape(len(vectors), -1)
        product: Floats = X.T @ scaled - np.outer(means, scaled.sum(axis=0))
        return product

    return LinearOperator(
        X.shape, matvec=forward, rmatvec=backward, matmat=forward, rmatmat=backward, dtype=np.float64
    )
