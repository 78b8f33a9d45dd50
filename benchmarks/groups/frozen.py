"""`get` of W by a client that does not know yet that a node is frozen."""

from collections.abc import Iterator
from itertools import cycle

from nodes import NAME, local_nodes, store
from report import Row, time_ratio
from sparseshare.client import Client, LocalCluster
from timing import Bench, Seconds, Trial, medians, timed
from workloads import NODES, Matrix, check_same, w_matrix

# Much later, the rest of the node's data could be in the client's buffers already.
_FRACTION_READ_AT_FREEZE = 1 / 4


def measure(bench: Bench) -> Iterator[Row]:
    matrix = w_matrix(bench.scale)
    with local_nodes(bench.scratch) as (cluster, client):
        store(client, matrix)
        before, during = cycle(range(NODES)), cycle(range(NODES))
        trials: dict[str, Trial] = {
            "healthy": lambda: _get(cluster, matrix),
            "before": lambda: _get(cluster, matrix, frozen_before=next(before)),
            "during": lambda: _get(cluster, matrix, frozen_during=next(during)),
        }
        times = medians(trials, bench.repeats)
    for when in ("before", "during"):
        label = f"`get` of W, one node frozen {when} the read"
        yield time_ratio(label, times[when]["get"], "healthy", times["healthy"]["get"], 1.5, plus=0.25)


def _get(
    cluster: LocalCluster, matrix: Matrix, frozen_before: int | None = None, frozen_during: int | None = None
) -> Seconds:
    def freeze_on_the_way(done: int, total: int) -> None:
        if frozen_during is not None and done >= _FRACTION_READ_AT_FREEZE * total:
            cluster.freeze(frozen_during)

    with Client(cluster.addresses) as client:
        client.status()  # It connects, and finds every node healthy.
        try:
            if frozen_before is not None:
                cluster.freeze(frozen_before)
            seconds, got = timed(lambda: client.get(NAME, progress=freeze_on_the_way))
        finally:
            for node in range(NODES):
                cluster.thaw(node)
    check_same(got, matrix)
    return {"get": seconds}
