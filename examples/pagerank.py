"""Rank the pages of a graph that no node can read.

A file holds a square matrix, in which a non-zero at (i, j) is a link from i to j.
"""

import sys

import numpy as np
from scipy import sparse
from solver_setup import load, on_nodes, print_comparison, run

from sparseshare.client import Policy

DAMPING = 0.85
CONVERGED = 1e-9
MOST_STEPS = 200
TOLERANCE = 1e-6


def generated() -> sparse.csr_array:
    """A web in which a few pages get most of the links."""
    rng = np.random.default_rng(0)
    pages, links = 2000, 12_000
    sources, targets = rng.integers(pages, size=links), (pages * rng.random(links) ** 3).astype(int)
    return sparse.csr_array((np.ones(links), (sources, targets)), shape=(pages, pages))


def pagerank(links) -> np.ndarray:
    """Power iteration. `links` may be a matrix or an operator."""
    pages = links.shape[0]
    degrees = links @ np.ones(pages, np.int64)
    ranks = np.full(pages, 1 / pages)
    for _ in range(MOST_STEPS):
        followed = DAMPING * (links.T @ (ranks / np.maximum(degrees, 1)))
        # Random jumps, and pages without links, spread the rest evenly.
        ranks, before = followed + (1 - followed.sum()) / pages, ranks
        if np.abs(ranks - before).sum() < CONVERGED:
            break
    return ranks


def compare(file: str | None) -> bool:
    matrix = load(file)[0] if file else generated()
    if matrix.shape[0] != matrix.shape[1]:
        sys.exit(f"error: a graph's matrix is square, and this one is {matrix.shape}")
    links = (matrix != 0).astype(np.int8)
    plain = pagerank(links)
    with on_nodes(links, Policy(scheme="spread")) as (X, _):
        private = pagerank(X)

    print_comparison({f"Page {page}": (plain[page], private[page]) for page in np.argsort(-plain)[:5]})
    difference = np.abs(private - plain).sum()
    print(f"\nDifference, summed over all pages: {difference:.1e}")
    return difference <= TOLERANCE


if __name__ == "__main__":
    run(compare, __doc__)
