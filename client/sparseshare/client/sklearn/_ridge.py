"""Ridge regression."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import lsqr
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_array

from sparseshare.client.sklearn._operands import (
    Floats,
    begin_fit,
    centred,
    check_length,
    column_means,
    is_operator,
    project,
    row_weights,
)
from sparseshare.core.errors import InvalidInputError


class Ridge(linear_model.Ridge):  # type: ignore[misc]
    """On an operator, `solver` is "auto" or "sparse_cg", with all targets in each product, or "lsqr"."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Any:
        if not is_operator(X):
            return super().fit(X, y, sample_weight)
        begin_fit(self, X, solver=("auto", "sparse_cg", "lsqr"), positive=(False,))
        y = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
        check_length(X, "y", y)
        targets, weights = y.reshape(len(y), -1), row_weights(X, sample_weight)
        if np.size(self.alpha) not in (1, targets.shape[1]):
            raise InvalidInputError(f"alpha has {np.size(self.alpha)} items for {targets.shape[1]} targets")
        alphas = np.broadcast_to(np.ravel(self.alpha).astype(np.float64), targets.shape[1])
        means, offsets = np.zeros(X.shape[1]), np.zeros(targets.shape[1])
        if self.fit_intercept:
            means, offsets = column_means(X, weights), np.average(targets, axis=0, weights=weights)
        scales = np.sqrt(weights)
        solve = self._by_lsqr if self.solver == "lsqr" else self._by_normal_equations
        coefficients = solve(centred(X, means, scales), scales[:, None] * (targets - offsets), alphas)
        intercepts = offsets - means @ coefficients
        self.coef_ = coefficients[:, 0] if targets.shape[1] == 1 else coefficients.T
        self.intercept_ = (intercepts[0] if y.ndim == 1 else intercepts) if self.fit_intercept else 0.0
        return self

    def predict(self, X: Any) -> Any:
        return project(self, X, "coef_") + self.intercept_ if is_operator(X) else super().predict(X)

    def _by_lsqr(self, A: Any, targets: Floats, alphas: Floats) -> Floats:
        runs = [
            lsqr(A, target, damp=np.sqrt(alpha), atol=self.tol, btol=self.tol, iter_lim=self.max_iter)
            for target, alpha in zip(targets.T, alphas, strict=True)
        ]
        self.solver_, self.n_iter_ = "lsqr", np.array([steps for _, _, steps, *_ in runs], np.int32)
        return np.column_stack([solution for solution, *_ in runs])

    def _by_normal_equations(self, A: Any, targets: Floats, alphas: Floats) -> Floats:
        """Those of the shorter side."""
        self.solver_, self.n_iter_ = "sparse_cg", None  # type: ignore[assignment]
        if A.shape[1] <= A.shape[0]:
            return self._conjugate_gradients(lambda v: A.T @ (A @ v), A.T @ targets, alphas)
        coefficients: Floats = A.T @ self._conjugate_gradients(lambda v: A @ (A.T @ v), targets, alphas)
        return coefficients

    def _conjugate_gradients(self, gram: Callable[[Floats], Floats], right: Floats, alphas: Floats) -> Floats:
        """Each column solves (gram + alpha) x = right by itself, and drops out when it is done."""
        solution, residual, direction = np.zeros_like(right), right.copy(), right.copy()
        squares = np.square(residual).sum(axis=0)
        enough = self.tol**2 * squares
        for _ in range(self.max_iter or 10 * len(right)):
            if not len(open_ := np.flatnonzero(squares > enough)):
                return solution
            along = direction[:, open_]
            image = gram(along) + alphas[open_] * along
            step = squares[open_] / (along * image).sum(axis=0)
            solution[:, open_] += step * along
            residual[:, open_] -= step * image
            before, squares[open_] = squares[open_], np.square(residual[:, open_]).sum(axis=0)
            direction[:, open_] = residual[:, open_] + squares[open_] / before * along
        if (squares > enough).any():
            warnings.warn(
                "conjugate gradients have not converged: raise max_iter", ConvergenceWarning, stacklevel=4
            )
        return solution
