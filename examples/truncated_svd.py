"""Find the largest singular values of a matrix that no node can read, with scipy's svds."""

import sys

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds
from solver_setup import load, on_nodes, print_comparison, run

from sparseshare.client import Policy

RANK = 5
TOLERANCE = 1e-6


def generated() -> sparse.csr_array:
    """Word counts of documents on a few topics, over background noise."""
    rng = np.random.default_rng(0)
    topics = [sparse.random_array((200 + 100 * i, 100), density=0.1, rng=rng) for i in range(RANK)]
    signal = sparse.block_diag(topics)
    noise = sparse.random_array(signal.shape, density=0.002, rng=rng)
    return sparse.csr_array((5 * signal + noise).ceil())


def decompose(X) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U, the singular values and V, largest first. X may be a matrix or an operator."""
    start = np.random.default_rng(0).normal(size=min(X.shape))
    # svds squares `tol`. Its default asks for more digits than fixed-point products have.
    left, values, right = svds(X, k=min(RANK, min(X.shape) - 1), v0=start, tol=1e-4)
    order = np.argsort(-values)
    return left[:, order], values[order], right[order].T


def compare(file: str | None) -> bool:
    matrix = load(file)[0] if file else generated()
    if min(matrix.shape) < 2:
        sys.exit("error: a truncated SVD needs two rows and two columns at least")
    _, plain, _ = decompose(matrix)
    with on_nodes(matrix, Policy(scheme="spread")) as (X, _):
        left, private, right = decompose(X)

    pairs = zip(plain, private, strict=True)
    print_comparison({f"Singular value {i}": pair for i, pair in enumerate(pairs, 1)})
    difference = np.abs(private - plain).max() / plain[0]
    # Singular vectors are not unique, so the nodes' are checked against the plain matrix itself.
    residual = np.linalg.norm(matrix @ right - left * private) / plain[0]
    print(
        f"\nRelative to the largest value: difference {difference:.1e}, residual of A V = U S {residual:.1e}"
    )
    return difference <= TOLERANCE and residual <= TOLERANCE


if __name__ == "__main__":
    run(compare, __doc__)
