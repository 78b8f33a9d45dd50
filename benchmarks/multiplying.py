"""Timing both products of a matrix, and checking them."""

from collections.abc import Callable

import numpy as np

from timing import Seconds, timed
from workloads import Matrix, WrongResultError

FORWARD, TRANSPOSED = "X @ v", "X.T @ u"
MOST_SINGLE_ERROR, MOST_DOUBLE_ERROR = 1e-6, 1e-13
_MOST_FLOAT32_ERROR = 1e-4


def oriented(matrix: Matrix, step: str) -> Matrix:
    return matrix.T if step == TRANSPOSED else matrix


class Products:
    def __init__(self, matrix: Matrix) -> None:
        self.matrix, rng = matrix, np.random.default_rng(1)
        # With float64 vectors, scipy would convert the matrix in each local product.
        self.vectors = {
            FORWARD: rng.standard_normal(matrix.shape[1], np.float32),
            TRANSPOSED: rng.standard_normal(matrix.shape[0], np.float32),
        }
        self._exact = {
            step: oriented(matrix.astype(np.float64), step) @ x for step, x in self.vectors.items()
        }

    def on_nodes(self, obtain: Callable[[], Matrix], tolerance: float = MOST_SINGLE_ERROR) -> Seconds:
        return {step: self._one(obtain, step, tolerance) for step in self.vectors}

    def here(self, obtain: Callable[[], Matrix]) -> Seconds:
        return self.on_nodes(obtain, _MOST_FLOAT32_ERROR)

    def _one(self, obtain: Callable[[], Matrix], step: str, tolerance: float) -> float:
        seconds, product = timed(lambda: oriented(obtain(), step) @ self.vectors[step])
        error = np.linalg.norm(product - self._exact[step]) / np.linalg.norm(self._exact[step])
        if not error <= tolerance:
            raise WrongResultError(f"{step} has a relative error of {error:.2g}, above {tolerance:g}")
        return seconds
