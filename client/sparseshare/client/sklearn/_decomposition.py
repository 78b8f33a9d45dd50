"""PCA and TruncatedSVD."""

import numbers
from typing import Any

import numpy as np
from sklearn import decomposition
from sklearn.utils import check_random_state

from sparseshare.client.sklearn._operands import (
    Floats,
    begin_fit,
    centred,
    check_cancellation,
    column_means,
    is_operator,
    project,
    refusal,
    row_squares,
    total_variance,
)
from sparseshare.client.sklearn._spectra import by_arpack, by_block_lanczos, by_sketch
from sparseshare.core.errors import InvalidInputError

_BY_QR = ("auto", "QR")


class PCA(decomposition.PCA):  # type: ignore[misc]
    """On an operator, it centres implicitly, and `n_components` must be a number.

    `svd_solver` is "auto", which runs block Lanczos to convergence, "randomized" or "arpack".
    """

    def fit(self, X: Any, y: Any = None) -> Any:
        if not is_operator(X):
            return super().fit(X, y)
        count, rows = _checked_count(self.n_components, X, self.svd_solver), X.shape[0]
        if rows < 2:
            raise InvalidInputError("PCA needs at least two rows")
        begin_fit(self, X, svd_solver=("auto", "randomized", "arpack"), power_iteration_normalizer=_BY_QR)
        self.mean_ = column_means(X)
        variance = total_variance(X, self.mean_) * rows / (rows - 1)
        self.singular_values_, self.components_ = self._spectrum(centred(X, self.mean_), count)
        self.n_samples_, self.n_components_ = rows, count
        self.explained_variance_ = np.square(self.singular_values_) / (rows - 1)
        self.explained_variance_ratio_ = self.explained_variance_ / variance
        unexplained = max(variance - self.explained_variance_.sum(), 0.0)
        self.noise_variance_ = unexplained / (min(X.shape) - count) if count < min(X.shape) else 0.0
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        return self.fit(X).transform(X) if is_operator(X) else super().fit_transform(X, y)

    def transform(self, X: Any) -> Any:
        if not is_operator(X):
            return super().transform(X)
        scores = self._scores(X)
        return (
            scores / np.maximum(np.sqrt(self.explained_variance_), np.finfo(float).eps)
            if self.whiten
            else scores
        )

    def score_samples(self, X: Any) -> Any:
        if not is_operator(X):
            return super().score_samples(X)
        if self.whiten:
            raise refusal("whiten", True, "score without it")
        squares, noise = np.square(self._scores(X)), self.noise_variance_
        along = np.maximum(self.explained_variance_, noise)
        distance, log_volume = squares @ (1 / along), np.log(along).sum()
        if others := X.shape[1] - self.n_components_:
            lengths = row_squares(X) - 2 * (X @ self.mean_) + self.mean_ @ self.mean_
            check_cancellation(lengths.mean(), float(self.mean_ @ self.mean_))
            distance += (lengths - squares.sum(axis=1)) / noise
            log_volume += others * np.log(noise)
        return -(distance + log_volume + X.shape[1] * np.log(2 * np.pi)) / 2

    def score(self, X: Any, y: Any = None) -> Any:
        return float(self.score_samples(X).mean()) if is_operator(X) else super().score(X, y)

    def _scores(self, X: Any) -> Floats:
        scores: Floats = project(self, X, "components_") - self.components_ @ self.mean_
        return scores

    def _spectrum(self, A: Any, count: int) -> tuple[Floats, Floats]:
        rng = check_random_state(self.random_state)
        if self.svd_solver == "randomized":
            return by_sketch(A, count, self.n_oversamples, self.iterated_power, rng)
        return (
            by_arpack(A, count, self.tol, rng)
            if self.svd_solver == "arpack"
            else by_block_lanczos(A, count, rng)
        )


class TruncatedSVD(decomposition.TruncatedSVD):  # type: ignore[misc]
    """On an operator, "randomized" sends many vectors in each product, and "arpack" one."""

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        if not is_operator(X):
            return super().fit_transform(X, y)
        count = _checked_count(self.n_components, X, self.algorithm)
        begin_fit(self, X, power_iteration_normalizer=_BY_QR)
        rng = check_random_state(self.random_state)
        variance = total_variance(X, column_means(X))
        if self.algorithm == "arpack":
            self.singular_values_, self.components_ = by_arpack(X, count, self.tol, rng)
        else:
            self.singular_values_, self.components_ = by_sketch(
                X, count, self.n_oversamples, self.n_iter, rng
            )
        scores = project(self, X, "components_")
        self.explained_variance_ = scores.var(axis=0)
        self.explained_variance_ratio_ = self.explained_variance_ / variance
        return scores

    def transform(self, X: Any) -> Any:
        return project(self, X, "components_") if is_operator(X) else super().transform(X)


def _checked_count(count: Any, X: Any, solver: str) -> int:
    most = min(X.shape) - 1 if solver == "arpack" else min(X.shape)
    if not isinstance(count, numbers.Integral) or not 1 <= int(count) <= most:
        raise refusal("n_components", count, f"give a number from 1 to {most:,}")
    return int(count)
