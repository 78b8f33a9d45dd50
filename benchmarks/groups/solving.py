"""What a solver meets: the first product, a block of vectors, and each machine's own share of the work."""

import os
import statistics
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from multiplying import FORWARD, MOST_SINGLE_ERROR, Products
from nodes import NAME, local_nodes, store
from policies import POLICIES
from report import Row, duration, time_ratio
from sparseshare.client import Client, LocalCluster
from timing import Bench, Seconds, medians, timed
from workloads import NODES, W_POLICY, Matrix, WrongResultError, w_matrix

_POLICIES = {"`sparse`": replace(W_POLICY, compute=True), "`spread`": POLICIES["`spread`"]}
_VECTORS, _PRODUCTS = 16, 20


def measure(bench: Bench) -> Iterator[Row]:
    matrix = w_matrix(bench.scale)
    products = Products(matrix)
    block = np.random.default_rng(2).standard_normal((matrix.shape[1], _VECTORS), np.float32)
    expected = matrix.astype(np.float64) @ block
    for name, policy in _POLICIES.items():
        with local_nodes(bench.scratch / policy.scheme) as (cluster, client):
            store(client, matrix, policy)
            times = _first_products(cluster, products)
            label = f"First `{FORWARD}` straight after `put`, once, {name}"
            yield time_ratio(label, times["first"], "warm", times["warm"])
            restart = partial(_after_start, cluster, products)
            times = medians({"start": restart}, (bench.repeats + 1) // 2)["start"]
            yield time_ratio(
                f"First `{FORWARD}` after the nodes start, {name}", times["first"], "warm", times["warm"], 10
            )
            yield Row(f"Starting all four with that matrix, {name}", duration(times["start"]))
            operator = client.operator(NAME)
            trials = {
                "one": partial(products.on_nodes, lambda operator=operator: operator),
                "block": partial(_block, operator, block, expected),
            }
            times = medians(trials, bench.repeats)
            label, at_most = f"`X @ V` with {_VECTORS} vectors, {name}", 10 if name == "`spread`" else None
            yield time_ratio(label, times["block"]["block"], "one vector", times["one"][FORWARD], at_most)
            yield from _own_times(name, cluster, operator, products)


def _after_start(cluster: LocalCluster, products: Products) -> Seconds:
    """All at once: in turn, the earlier ones would have filled their caches by the time of the product."""
    for node in range(NODES):
        cluster.kill(node)
    with ThreadPoolExecutor(NODES) as pool:
        seconds, _ = timed(lambda: list(pool.map(cluster.restart, range(NODES))))
    return {"start": seconds, **_first_products(cluster, products)}


def _first_products(cluster: LocalCluster, products: Products) -> Seconds:
    with Client(cluster.addresses) as client:
        operator = client.operator(NAME)
        first, *later = (products.on_nodes(lambda: operator)[FORWARD] for _ in range(6))
    return {"first": first, "warm": statistics.median(later)}


def _block(operator: Any, block: Matrix, expected: Matrix) -> Seconds:
    seconds, product = timed(lambda: operator @ block)
    if not np.linalg.norm(product - expected) <= MOST_SINGLE_ERROR * np.linalg.norm(expected):
        raise WrongResultError("the product of a block is wrong")
    return {"block": seconds}


def _own_times(name: str, cluster: LocalCluster, operator: Any, products: Products) -> Iterator[Row]:
    """Processor time, as real nodes do not share cores."""
    processes, vector = [os.getpid(), *map(cluster.pid, range(NODES))], products.vectors[FORWARD]
    plain = statistics.median(products.here(lambda: products.matrix)[FORWARD] for _ in range(_PRODUCTS))
    before = np.array(list(map(_processor_seconds, processes)))
    for _ in range(_PRODUCTS):
        operator @ vector
    client, *nodes = (np.array(list(map(_processor_seconds, processes))) - before) / _PRODUCTS
    for whose, seconds in (("The busiest node's", max(nodes)), ("The client's", client)):
        yield time_ratio(f"{whose} own time for `{FORWARD}`, {name}", seconds, "plain local product", plain)


def _processor_seconds(process: int) -> float:
    user, system = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")
