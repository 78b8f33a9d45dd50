"""An operator's largest singular values and their right vectors, with many vectors to a product."""

import warnings
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import svds
from sklearn.exceptions import ConvergenceWarning

from sparseshare.client.sklearn._operands import Floats

_SPARE_VECTORS = 6
_MOST_BLOCKS = 12
_MOST_STEPS = 300
_TOLERANCE = 1e-7


def by_sketch(A: Any, count: int, oversamples: int, passes: int | str, rng: Any) -> tuple[Floats, Floats]:
    """Halko, Martinsson and Tropp's method. It draws as scikit-learn does, so one seed gives one result."""
    if isinstance(passes, str):
        passes = 7 if count < 0.1 * min(A.shape) else 4
    tall = A.T if A.shape[0] < A.shape[1] else A
    right = rng.normal(size=(tall.shape[1], count + oversamples))
    for _ in range(passes):
        right = _orthonormal(tall.T @ _orthonormal(tall @ right))
    left = _orthonormal(tall @ right)
    inner, values, outer = linalg.svd((tall.T @ left).T, full_matrices=False)
    return _leading(values, outer if tall is A else (left @ inner).T, count)


def by_arpack(A: Any, count: int, tol: float, rng: Any) -> tuple[Floats, Floats]:
    _, values, vectors = svds(A, k=count, tol=tol, v0=rng.uniform(-1, 1, min(A.shape)))
    return _leading(values[::-1], vectors[::-1], count)


def by_block_lanczos(A: Any, count: int, rng: Any) -> tuple[Floats, Floats]:
    """On the Gram matrix of the shorter side, until the residuals are as small as the products' errors."""
    tall = A.T if A.shape[0] < A.shape[1] else A
    length = tall.shape[1]
    width = min(count + _SPARE_VECTORS, length)
    basis, images = np.zeros((length, 0)), np.zeros((length, 0))
    block = rng.normal(size=(length, width))
    for _ in range(_MOST_STEPS):
        block = _orthonormal(np.hstack([basis, block]))[:, basis.shape[1] :]
        basis, images = np.hstack([basis, block]), np.hstack([images, tall.T @ (tall @ block)])
        projected = basis.T @ images
        values, mixtures = (each[..., ::-1] for each in linalg.eigh((projected + projected.T) / 2))
        vectors = basis @ mixtures[:, :width]
        block = images @ mixtures[:, :width] - vectors * values[:width]
        noise = (
            10 * linalg.norm(projected - projected.T) * np.sqrt(length / len(projected)) + 1e-14 * values[0]
        )
        is_done = linalg.norm(block, axis=0) <= _TOLERANCE * values[:width] + noise
        if is_done[:count].all() or len(projected) == length:
            break
        if len(projected) >= _MOST_BLOCKS * width:
            basis, images = basis @ mixtures[:, : 3 * width], images @ mixtures[:, : 3 * width]
    else:
        warnings.warn(
            f"the components have not converged in {_MOST_STEPS} steps", ConvergenceWarning, stacklevel=4
        )
    outer, values, inner = linalg.svd(tall @ vectors, full_matrices=False)
    return _leading(values, inner @ vectors.T if tall is A else outer.T, count)


def _orthonormal(vectors: Floats) -> Floats:
    basis: Floats = linalg.qr(vectors, mode="economic")[0]
    return basis


def _leading(values: Floats, vectors: Floats, count: int) -> tuple[Floats, Floats]:
    """Each vector's largest entry is positive, as in scikit-learn."""
    vectors = vectors[:count]
    largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1, keepdims=True), axis=1)
    return values[:count].copy(), vectors * np.sign(largest)
