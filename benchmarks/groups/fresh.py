"""One `put` and `get` of W in a new process, which is too little work for it to load the kernels."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from nodes import NAME, local_nodes, round_trip, store
from policies import POLICIES
from report import Row, time_ratio
from sparseshare.client import Client, Policy
from sparseshare.core.util import effort
from timing import Bench, Seconds, medians, timed
from workloads import check_same, w_matrix


def measure(bench: Bench) -> Iterator[Row]:
    matrix = w_matrix(bench.scale)
    with local_nodes(bench.scratch) as (cluster, client):
        for name in ("`decoys=1`", "`packed`"):
            trials = {
                "new": partial(_in_new_process, cluster.addresses, bench.scale, POLICIES[name]),
                "here": partial(round_trip, client, matrix, POLICIES[name]),
            }
            times = medians(trials, (bench.repeats + 1) // 2)
            for step, ours in times["new"].items():
                yield time_ratio(
                    f"`{step}` of W in a new process, {name}", ours, "with kernels", times["here"][step]
                )


def _in_new_process(addresses: list[str], scale: float, policy: Policy) -> Seconds:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_round_trip, addresses, scale, policy).result()


def _round_trip(addresses: list[str], scale: float, policy: Policy) -> Seconds:
    """Each step starts with no work met, as a command does."""
    matrix = w_matrix(scale)
    with Client(addresses) as client:
        put, _ = timed(lambda: store(client, matrix, policy))
        effort._met = 0
        get, got = timed(lambda: client.get(NAME))
        check_same(got, matrix)
        client.delete(NAME)
    return {"put": put, "get": get}
