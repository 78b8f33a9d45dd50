"""A real matrix, whose rows and columns differ widely in their counts, beside W."""

from collections.abc import Iterator
from functools import partial

from multiplying import Products
from nodes import NAME, local_nodes, round_trip, store
from policies import POLICIES
from report import Row, size_row, time_ratio
from timing import Bench, medians
from workloads import skewed_matrix, w_matrix

_POLICIES = {name: POLICIES[name] for name in ("default policy", "`packed`", "`spread`")}


def measure(bench: Bench) -> Iterator[Row]:
    matrix = skewed_matrix(bench.scale)
    if matrix is None:
        yield Row("A real matrix", verdict="not measured: it needs real/nyt_bow.npz in SPARSESHARE_SAMPLES")
        return
    both, products = {"real": matrix, "W": w_matrix(bench.scale)}, Products(matrix)
    with local_nodes(bench.scratch) as (_, client):
        for name, policy in _POLICIES.items():
            trials = {kind: partial(round_trip, client, each, policy) for kind, each in both.items()}
            times = medians(trials, (bench.repeats + 1) // 2)
            for step, ours in times["real"].items():
                yield time_ratio(f"`{step}` of N, {name}", ours, "W", times["W"][step])
        size = store(client, matrix, _POLICIES["`spread`"])
        yield size_row(
            f"Stored for N, the tiled articles ({matrix.shape[0]:,} × {matrix.shape[1]:,}), `spread`",
            size,
            matrix,
        )
        operator = client.operator(NAME)
        trials = {
            "nodes": partial(products.on_nodes, lambda: operator),
            "local": partial(products.here, lambda: matrix),
        }
        times = medians(trials, bench.repeats)
    for step, ours in times["nodes"].items():
        yield time_ratio(f"`{step}` of N, `spread`", ours, "plain local product", times["local"][step])
