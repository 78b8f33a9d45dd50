"""Warm products on the nodes, against the same integer products in one process and against local ones."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from in_memory import encode
from multiplying import FORWARD, MOST_DOUBLE_ERROR, TRANSPOSED, Products, oriented
from nodes import NAME, local_nodes, store
from report import Row, speed_ratio, time_ratio
from sparseshare.client import Client
from sparseshare.core.schemes.sparse.factor import SparseFactor
from sparseshare.core.theory.placement import SPARSE_KINDS, SubShare, sub_share_rows
from timing import Bench, Seconds, Trial, medians, timed
from workloads import NODES, W_POLICY, Matrix, w_matrix

_POLICY = replace(W_POLICY, compute=True)
_COMPUTABLE, _DOUBLE = "computable", "double"


def measure(bench: Bench) -> Iterator[Row]:
    matrix = w_matrix(bench.scale)
    products, sub_shares = Products(matrix), _sub_shares(matrix)
    with local_nodes(bench.scratch) as (cluster, client):
        store(client, matrix, _POLICY, _COMPUTABLE)
        store(client, matrix, replace(_POLICY, precision="double"), _DOUBLE)
        store(client, matrix)  # Whoever multiplies locally would store the smaller form.
        with Client(cluster.addresses) as other:
            # A client passes over nodes that were slow to fill their caches, so another one waits for that.
            for name in (_COMPUTABLE, _DOUBLE):
                other.operator(name) @ products.vectors[FORWARD]
        unchecked, double = client.operator(_COMPUTABLE, verify=False), client.operator(_DOUBLE)
        hidden, visible = (client.operator(_COMPUTABLE, hide_vector=hide) for hide in (True, False))
        # Differences of a few percent take more repeats, and no `get` in between to empty the caches.
        kinds: dict[str, Trial] = {
            "checked": partial(products.on_nodes, lambda: hidden),
            "unchecked": partial(products.on_nodes, lambda: unchecked),
            "double": partial(products.on_nodes, lambda: double, MOST_DOUBLE_ERROR),
        }
        close = medians(kinds, 8 * bench.repeats)
        trials: dict[str, Trial] = {
            "hidden": kinds["checked"],
            "bare hidden": partial(_bare_products, sub_shares, vectors_each=2),
            "visible": partial(products.on_nodes, lambda: visible),
            "bare visible": partial(_bare_products, sub_shares, vectors_each=1),
            "local": partial(products.here, lambda: matrix),
            "fetched": partial(products.here, lambda: client.get(NAME)),
        }
        times = medians(trials, 2 * bench.repeats)
    for step, ours in close["checked"].items():
        yield time_ratio(f"`{step}`, checked", ours, "`verify=False`", close["unchecked"][step], at_most=1.1)
        yield time_ratio(f"`{step}`, double", close["double"][step], "single", ours, at_most=2.5)
    for mode in ("hidden", "visible"):
        for step, ours in times[mode].items():
            label = f"`{step}`, {mode} vector"
            yield time_ratio(label, ours, "same integer products", times[f"bare {mode}"][step], at_most=1.5)
            yield time_ratio(label, ours, "plain local product", times["local"][step])
            yield speed_ratio(label, ours, "`get`, then a product", times["fetched"][step])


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
            (factor, rng.integers(2**64, size=factor.shape[1], dtype=np.uint64))
            for factor in (oriented(sub_share, step) for sub_share in sub_shares)
            for _ in range(vectors_each)
        ]
        return timed(lambda: [factor @ words for factor, words in pairs])[0]

    return {step: one(step) for step in (FORWARD, TRANSPOSED)}
