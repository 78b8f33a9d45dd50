"""Train a classifier on features that no node can read, and lose a node halfway.

A file needs targets, as svmlight files have. They stay on this machine.
"""

import sys
from collections.abc import Callable
from itertools import count

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, minimize
from scipy.special import expit
from solver_setup import load, on_nodes, print_comparison, run

from sparseshare.client import Policy

PENALTY = 1e-4
LOSS_TOLERANCE = 1e-5
ACCURACY_TOLERANCE = 1e-3


def generated() -> tuple[sparse.csr_array, np.ndarray]:
    rng = np.random.default_rng(0)
    features = sparse.random_array((3000, 200), density=0.05, rng=rng, format="csr")
    scores = features @ rng.normal(size=200) + rng.normal(scale=0.3, size=3000)
    return features, scores > 0


def from_file(file: str) -> tuple[sparse.csr_array, np.ndarray]:
    features, labels = load(file)
    targets = np.array([str(target) for target in labels.row_data.get("target", ())])
    classes, sizes = np.unique(targets, return_counts=True)
    if len(classes) < 2:
        sys.exit(f"error: {file} needs targets of two classes or more, as in an svmlight file")
    commonest = str(classes[sizes.argmax()])
    print(f"Telling the class {commonest!r} from the rest")
    return features, targets == commonest


def fit(X, positive: np.ndarray, scale: float, after_step: Callable | None = None) -> OptimizeResult:
    """Uses only X @ v and X.T @ u, so X may be a matrix or an operator. The last weight is the intercept."""
    signs = np.where(positive, 1.0, -1.0)

    def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
        margins = signs * (X @ weights[:-1] / scale + weights[-1])
        slopes = -signs * expit(-margins) / len(signs)
        loss = np.logaddexp(0, -margins).mean() + PENALTY / 2 * weights @ weights
        return loss, np.append(X.T @ slopes / scale, slopes.sum()) + PENALTY * weights

    start = np.zeros(X.shape[1] + 1)
    options = {"gtol": 1e-6, "ftol": 1e-12}
    model = minimize(
        loss_and_gradient, start, jac=True, method="L-BFGS-B", callback=after_step, options=options
    )
    model.accuracy = np.mean((X @ model.x[:-1] / scale + model.x[-1] > 0) == positive)
    return model


def compare(file: str | None) -> bool:
    features, positive = from_file(file) if file else generated()
    # With rows about one unit long, one penalty suits any units.
    scale = np.linalg.norm(features.data) / np.sqrt(features.shape[0])
    plain = fit(features, positive, scale)

    with on_nodes(features, Policy(scheme="spread")) as (X, cluster):
        steps, halfway = count(1), (plain.nit + 1) // 2

        def lose_a_node(_weights: np.ndarray) -> None:
            if next(steps) == halfway:
                cluster.kill(0)
                print(f"Killed a node after step {halfway}")

        private = fit(X, positive, scale, lose_a_node)

    print_comparison(
        {
            "Steps": (plain.nit, private.nit),
            "Loss": (plain.fun, private.fun),
            "Training accuracy": (plain.accuracy, private.accuracy),
        }
    )
    return (
        abs(private.fun - plain.fun) <= LOSS_TOLERANCE
        and abs(private.accuracy - plain.accuracy) <= ACCURACY_TOLERANCE
    )


if __name__ == "__main__":
    run(compare, __doc__)
