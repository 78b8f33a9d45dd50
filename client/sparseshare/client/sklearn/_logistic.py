"""Logistic regression."""

import inspect
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from sparseshare.client.sklearn._operands import (
    UNSET,
    Floats,
    begin_fit,
    check_length,
    is_operator,
    project,
    row_weights,
)
from sparseshare.core.errors import InvalidInputError

_SOLVERS = ("lbfgs", "auto") if linear_model.LogisticRegression().solver == "auto" else ("lbfgs",)
_BALANCES_WEIGHTS = "sample_weight" in inspect.signature(compute_class_weight).parameters
"""Older releases of scikit-learn balance the classes by their counts alone."""


class LogisticRegression(linear_model.LogisticRegression):  # type: ignore[misc]
    """On an operator, binary or multinomial by "lbfgs", with an L2 penalty or none."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Any:
        if not is_operator(X):
            return super().fit(X, y, sample_weight)
        begin_fit(
            self,
            X,
            solver=_SOLVERS,
            dual=(False,),
            l1_ratio=(None if self.l1_ratio is None else 0,),  # Only older releases take None.
            penalty=("l2", None),
            multi_class=("auto",),
        )
        y = column_or_1d(y, warn=True)
        check_length(X, "y", y)
        check_classification_targets(y)
        self.classes_, truth = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise InvalidInputError("y has one class alone, and there must be at least two")
        weights = row_weights(X, sample_weight)
        weights = weights * self._class_weights(y, weights)[truth]
        loss = _Loss(X, truth, weights, self._penalty())
        fitted = self._minimize(loss, self._start(X.shape[1]))
        self.coef_ = np.ascontiguousarray(fitted[: X.shape[1]].T)
        self.intercept_ = fitted[X.shape[1] :].sum(axis=0)
        if "auto" in _SOLVERS:
            self.solver_ = "lbfgs"
        return self

    def decision_function(self, X: Any) -> Any:
        if not is_operator(X):
            return super().decision_function(X)
        scores = project(self, X, "coef_") + self.intercept_
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def _penalty(self) -> float:
        """From scikit-learn 1.10 on, it is `alpha` unless `C` is set."""
        if self.C == UNSET:
            return float(self.alpha)
        if getattr(self, "alpha", 1) != 1:
            raise InvalidInputError("alpha and C are both set: leave out C, as alpha is 1 / C")
        return 0.0 if getattr(self, "penalty", "l2") is None else float(1 / self.C)

    def _class_weights(self, y: NDArray[Any], weights: Floats) -> Floats:
        weighted = {"sample_weight": weights} if _BALANCES_WEIGHTS else {}
        return np.asarray(compute_class_weight(self.class_weight, classes=self.classes_, y=y, **weighted))

    def _start(self, features: int) -> Floats:
        """A column for each class, or one for two. Any intercepts are the last row."""
        classes, rows = len(self.classes_), features + 1 if self.fit_intercept else features
        start = np.zeros((rows, classes if classes > 2 else 1))
        if self.warm_start and hasattr(self, "coef_") and self.coef_.shape == (start.shape[1], features):
            start[:features], start[features:] = self.coef_.T, self.intercept_
        return start

    def _minimize(self, loss: "_Loss", start: Floats) -> Floats:
        options = {"maxiter": self.max_iter, "maxls": 50, "gtol": self.tol, "ftol": 64 * np.finfo(float).eps}
        found = optimize.minimize(
            lambda flat: loss(flat.reshape(start.shape)),
            start.ravel(),
            method="L-BFGS-B",
            jac=True,
            options=options,
        )
        if not found.success:
            warnings.warn(
                f"lbfgs has not converged in {found.nit} iterations: raise max_iter or tol, scale the "
                "features, or store the matrix with precision='double'",
                ConvergenceWarning,
                stacklevel=3,
            )
        self.n_iter_ = np.array([min(found.nit, self.max_iter)], np.int32)
        return np.asarray(found.x).reshape(start.shape)


class _Loss:
    """The mean weighted cross-entropy with its penalty, and the gradient: two products."""

    def __init__(self, X: Any, truth: NDArray[np.intp], weights: Floats, penalty: float) -> None:
        self._X, self._truth = X, truth
        self._weights, self._penalty = weights / weights.sum(), penalty / weights.sum()

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        features, own = self._X.shape[1], (np.arange(len(self._truth)), self._truth)
        coefficients, intercepts = parameters[:features], parameters[features:]
        scores = self._X @ coefficients + intercepts.sum(axis=0)
        if parameters.shape[1] == 1:  # The first of two classes has the score 0.
            scores = np.hstack([np.zeros_like(scores), scores])
        logs = special.log_softmax(scores, axis=1)
        errors = np.exp(logs)
        errors[own] -= 1
        errors = errors[:, -parameters.shape[1] :] * self._weights[:, None]
        gradient = np.empty_like(parameters)
        gradient[:features] = self._X.T @ errors + self._penalty * coefficients
        gradient[features:] = errors.sum(axis=0)
        loss = self._penalty * np.square(coefficients).sum() / 2 - self._weights @ logs[own]
        return float(loss), gradient.ravel()
