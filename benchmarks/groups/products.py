"""Warm products on the nodes, against the same integer products in one process and against local ones."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from in_memory import encode
from nodes import NAME, local_nodes, store
from report import Row, speed_ratio, time_ratio
from sparseshare.client import Client
from sparseshare.core.schemes.sparse.factor import SparseFactor
from sparseshare.core.theory.placement import SPARSE_KINDS, SubShare, sub_share_rows
from timing import Bench, Seconds, Trial, medians, timed
from workloads import NODES, W_POLICY, Matrix, WrongResultError, w_matrix

Vector = NDArray[Any]

_POLICY = replace(W_POLICY, compute=True)
_COMPUTABLE, _DOUBLE = "computable", "double"
_FORWARD, _TRANSPOSED = "X @ v", "X.T @ u"
_MOST_RELATIVE_ERROR = 1e-6
_MOST_DOUBLE_ERROR = 1e-13
_MOST_FLOAT32_ERROR = 1e-4


def measure(bench: Bench) -> Iterator[Row]:
    matrix = w_matrix(bench.scale)
    rng = np.random.default_rng(1)
    # With float64 vectors, scipy would convert the matrix in each local product.
    vectors = {
        _FORWARD: rng.standard_normal(matrix.shape[1], np.float32),
        _TRANSPOSED: rng.standard_normal(matrix.shape[0], np.float32),
    }
    exact = {step: _oriented(matrix.astype(np.float64), step) @ vectors[step] for step in vectors}
    multiply, sub_shares = partial(_multiply, vectors, exact), _sub_shares(matrix)
    with local_nodes(bench.scratch) as (cluster, client):
        store(client, matrix, _POLICY, _COMPUTABLE)
        store(client, matrix, replace(_POLICY, precision="double"), _DOUBLE)
        store(client, matrix)  # Whoever multiplies locally would store the smaller form.
        with Client(cluster.addresses) as other:
            # A client passes over nodes that were slow to fill their caches, so another one waits for that.
            for name in (_COMPUTABLE, _DOUBLE):
                other.operator(name) @ vectors[_FORWARD]
        unchecked, double = client.operator(_COMPUTABLE, verify=False), client.operator(_DOUBLE)
        hidden, visible = (client.operator(_COMPUTABLE, hide_vector=hide) for hide in (True, False))
        trials: dict[str, Trial] = {
            "hidden": partial(multiply, lambda: hidden, _MOST_RELATIVE_ERROR),
            "unchecked": partial(multiply, lambda: unchecked, _MOST_RELATIVE_ERROR),
            "double": partial(multiply, lambda: double, _MOST_DOUBLE_ERROR),
            "bare hidden": partial(_bare_products, sub_shares, vectors_each=2),
            "visible": partial(multiply, lambda: visible, _MOST_RELATIVE_ERROR),
            "bare visible": partial(_bare_products, sub_shares, vectors_each=1),
            "local": partial(multiply, lambda: matrix, _MOST_FLOAT32_ERROR),
            "fetched": partial(multiply, lambda: client.get(NAME), _MOST_FLOAT32_ERROR),
        }
        times = medians(trials, 2 * bench.repeats)
    for step, ours in times["hidden"].items():
        yield time_ratio(f"`{step}`, checked", ours, "`verify=False`", times["unchecked"][step], at_most=1.1)
        yield time_ratio(f"`{step}`, double", times["double"][step], "single", ours, at_most=2.5)
    for mode in ("hidden", "visible"):
        for step, ours in times[mode].items():
            label = f"`{step}`, {mode} vector"
            yield time_ratio(label, ours, "same integer products", times[f"bare {mode}"][step], at_most=1.5)
            yield time_ratio(label, ours, "plain local product", times["local"][step])
            yield speed_ratio(label, ours, "`get`, then a product", times["fetched"][step])


def _oriented(matrix: Matrix, step: str) -> Matrix:
    return matrix.T if step == _TRANSPOSED else matrix


def _multiply(
    vectors: dict[str, Vector], exact: dict[str, Vector], obtain: Callable[[], Matrix], tolerance: float
) -> Seconds:
    def one(step: str) -> float:
        seconds, product = timed(lambda: _oriented(obtain(), step) @ vectors[step])
        error = np.linalg.norm(product - exact[step]) / np.linalg.norm(exact[step])
        if not error <= tolerance:
            raise WrongResultError(f"{step} has a relative error of {error:.2g}, above {tolerance:g}")
        return seconds

    return {step: one(step) for step in vectors}


def _sub_shares(matrix: Matrix) -> list[Matrix]:
    """Every sub-share of a sharing like the stored one, each as one uint64 CSR matrix."""
    encoded = encode(matrix, _POLICY)
    matrices = []
    for number, height in enumerate(sub_share_rows(encoded.written.drafts[0].runs, NODES)):
        for kind in SPARSE_KINDS:
            chunks = (chunk for chunk in encoded.chunks if chunk.sub_share == SubShare(kind, number))
            factor = SparseFactor((height, matrix.shape[1]), blocks=range(0), words=1)
            parts = [slab.matrix for slab in factor.slabs(chunks)]
            matrices.append(sparse.vstack(parts, format="csr"))
    return matrices


def _bare_products(sub_shares: list[Matrix], vectors_each: int) -> Seconds:
    """To hide a vector, each sub-share is multiplied by two: the masked vector, and the mask."""
    rng = np.random.default_rng()

    def one(step: str) -> float:
        pairs = [
            (oriented, rng.integers(2**64, size=oriented.shape[1], dtype=np.uint64))
            for oriented in (_oriented(sub_share, step) for sub_share in sub_shares)
            for _ in range(vectors_each)
        ]
        return timed(lambda: [oriented @ words for oriented, words in pairs])[0]

    return {step: one(step) for step in (_FORWARD, _TRANSPOSED)}
