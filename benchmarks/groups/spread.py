"""The spread scheme on W: its size, its put, and its products with all nodes well and with one not."""

import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

from multiplying import FORWARD, Products
from nodes import NAME, local_nodes, store
from report import Row, megabytes, time_ratio, verdict
from sparseshare.client import Client, LocalCluster, Policy, RedundancyWarning
from sparseshare.client._compute.workers import NodeWorkers
from timing import Bench, Seconds, medians, progress, timed
from workloads import Matrix, w_matrix

SPREAD = Policy(scheme="spread")
_MOST_BYTES = 100
_MOST_MEMORY = 1e9
_FACTOR = 10
_FAULTS = ("dead", "frozen", "lying")


def measure(bench: Bench) -> Iterator[Row]:
    matrix = w_matrix(bench.scale)
    with local_nodes(bench.scratch) as (cluster, client):
        size = store(client, matrix, SPREAD) / matrix.nnz
        yield Row(
            "Bytes stored per non-zero, `spread`",
            f"{size:.1f} B",
            target=f"at most {_MOST_BYTES}",
            verdict=verdict(size <= _MOST_BYTES),
        )
        yield from _products(cluster, client, Products(matrix), bench.repeats)
        client.delete(NAME)
        trials = {
            name: partial(_put, client, matrix, policy)
            for name, policy in (("spread", SPREAD), ("sparse", Policy(compute=True)))
        }
        times = medians(trials, (bench.repeats + 1) // 2)
        yield time_ratio(
            "`put` of W, `spread`",
            times["spread"]["put"],
            "`Policy(compute=True)`",
            times["sparse"]["put"],
            at_most=1,
        )
        progress("  iterators")
        (usual, _), (large, peak) = (_streamed(bench.scale, times, cluster) for times in (1, _FACTOR))
    label = "`put` of ten times W from an iterator, `spread`, once"
    yield time_ratio(label, large, "W from an iterator", usual, at_most=12)
    yield Row(
        "Its client's peak memory", megabytes(peak), target="under 1 GB", verdict=verdict(peak < _MOST_MEMORY)
    )


def _put(client: Client, matrix: Matrix, policy: Policy) -> Seconds:
    seconds, _ = timed(lambda: store(client, matrix, policy))
    client.delete(NAME)
    return {"put": seconds}


def _streamed(scale: float, times: int, cluster: LocalCluster) -> tuple[float, float]:
    script = Path(__file__).parents[1] / "streamed_put.py"
    seconds, peak = subprocess.check_output(
        [sys.executable, script, repr(scale), str(times), *cluster.addresses]
    ).split()
    return float(seconds), float(peak)


def _products(cluster: LocalCluster, client: Client, products: Products, repeats: int) -> Iterator[Row]:
    healthy = client.operator(NAME)
    trials = {
        "healthy": partial(products.on_nodes, lambda: healthy),
        "local": partial(products.here, lambda: products.matrix),
    }
    times = medians(trials, 2 * repeats)
    for step, ours in times["healthy"].items():
        yield time_ratio(f"`{step}`, `spread`", ours, "plain local product", times["local"][step], at_most=12)
    for fault in _FAULTS:
        with Client(cluster.addresses) as other:
            operator = other.operator(NAME)
            trial = {fault: partial(products.on_nodes, lambda operator=operator: operator)}
            before = medians(trial, repeats)[fault]
            with _faulty(cluster, fault), warnings.catch_warnings():
                warnings.simplefilter("ignore", RedundancyWarning)
                during = medians(trial, repeats)[fault]
        label = f"`{FORWARD}`, `spread`, one node {fault}"
        yield time_ratio(label, during[FORWARD], "healthy", before[FORWARD], at_most=1.3)


@contextmanager
def _faulty(cluster: LocalCluster, fault: str) -> Iterator[None]:
    """The first node, which is among those that are asked."""
    if fault == "lying":
        with _false_answers(cluster.addresses[0]):
            yield
        return
    begin, end = (cluster.kill, cluster.restart) if fault == "dead" else (cluster.freeze, cluster.thaw)
    begin(0)
    try:
        yield
    finally:
        end(0)


@contextmanager
def _false_answers(address: str) -> Iterator[None]:
    """A proxy would cost time of its own, so the node's answers are falsified as they are taken in."""
    multiply = NodeWorkers.multiply

    def falsified(*arguments: Any) -> Any:
        answers = multiply(*arguments)
        for peer in [peer for peer in answers if peer.address == address]:
            answers[peer] = {panel: words + 1 for panel, words in answers[peer].items()}
        return answers

    with patch.object(NodeWorkers, "multiply", falsified):
        yield
