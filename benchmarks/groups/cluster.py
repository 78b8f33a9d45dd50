"""The paper's cluster size, against four nodes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from nodes import NAME, local_nodes, round_trip, store
from report import Row, time_ratio, verdict
from timing import Bench, medians
from workloads import NODES, W_POLICY, check_same, w_matrix

_NODES, _STRAGGLERS = 60, 4


def measure(bench: Bench) -> Iterator[Row]:
    matrix = w_matrix(bench.scale / 10)  # Five replicas of all of W would take most of a run.
    policy = replace(W_POLICY, stragglers=_STRAGGLERS)
    size = f"n = {_NODES}, ξ = {_STRAGGLERS}"
    with (
        local_nodes(bench.scratch / "few") as (_, few),
        local_nodes(bench.scratch / "many", _NODES) as (cluster, many),
    ):
        trials = {"many": partial(round_trip, many, matrix, policy), "few": partial(round_trip, few, matrix)}
        times = medians(trials, bench.repeats)
        for step, seconds in times["many"].items():
            label = f"`{step}` of a tenth of W, {size}"
            yield time_ratio(label, seconds, f"n = {NODES}, ξ = {W_POLICY.stragglers}", times["few"][step])
        store(many, matrix, policy)
        for node in range(_STRAGGLERS):  # Neighbours hold the same sub-shares, so they are the worst to lose.
            cluster.kill(node)
        check_same(many.get(NAME), matrix)
    label = f"`get` with {size}, also with {_STRAGGLERS} nodes killed"
    yield Row(label, "exact", target="exact", verdict=verdict(True))
