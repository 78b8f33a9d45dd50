"""Nodes with a round trip of 40 ms, each on a link of 100 Mbit/s."""

import sys
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from multiplying import FORWARD, Products
from nodes import NAME, local_nodes, round_trip, store, stored_bytes
from policies import POLICIES
from report import Row, duration, time_ratio, verdict
from sparseshare.client import Client
from timing import Bench, medians
from workloads import NODES, random_matrix, w_matrix

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from network import Bandwidth, Network

_ROUND_TRIP, _RATE = 0.04, 100e6 / 8
_MOST_ROUND_TRIPS = 4


def measure(bench: Bench) -> Iterator[Row]:
    matrix, small = w_matrix(bench.scale / 10), random_matrix(100, 100, 5)
    with local_nodes(bench.scratch) as (cluster, direct), closing(Network()) as network:
        far, near = (
            Client([network.link(each, delay, Bandwidth(_RATE)).address for each in cluster.addresses])
            for delay in (_ROUND_TRIP / 2, 0)
        )
        with far, near:
            trials = {"far": partial(round_trip, far, small), "near": partial(round_trip, near, small)}
            times = medians(trials, 4 * bench.repeats)
            for step, ours in times["far"].items():
                trips = (ours - times["near"][step]) / _ROUND_TRIP
                row = f"Small `{step}`, far", duration(ours), f"near: {duration(times['near'][step])}"
                target = (f"at most {_MOST_ROUND_TRIPS}", verdict(round(trips, 1) <= _MOST_ROUND_TRIPS))
                yield Row(*row, f"{trips:.1f} round trips more", *(target if step == "put" else ()))
            for name in ("default policy", "`packed`", "`spread`"):
                wire = stored_bytes(direct, matrix, POLICIES[name]) / NODES / _RATE
                steps = medians(
                    {name: partial(round_trip, far, matrix, POLICIES[name])}, (bench.repeats + 1) // 2
                )[name]
                yield time_ratio(f"`put` of a tenth of W, far, {name}", steps["put"], "its bytes alone", wire)
                yield Row(f"`get` of a tenth of W, far, {name}", duration(steps["get"]))
            store(direct, matrix, POLICIES["`spread`"])
            products, operators = Products(matrix), {"far": far.operator(NAME), "near": direct.operator(NAME)}
            trials = {key: partial(products.on_nodes, lambda key=key: operators[key]) for key in operators}
            times = medians(trials, bench.repeats)
    label = f"`{FORWARD}` of a tenth of W, far, `spread`"
    yield time_ratio(label, times["far"][FORWARD], "loopback", times["near"][FORWARD])
