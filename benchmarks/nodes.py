"""Our own nodes, and the round trip that most groups time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sparseshare.client import Client, LocalCluster, Policy
from timing import Seconds, timed
from workloads import NODES, W_POLICY, Matrix, check_same

NAME = "matrix"


@contextmanager
def local_nodes(folder: Path, count: int = NODES) -> Iterator[tuple[LocalCluster, Client]]:
    with LocalCluster(count, data=folder) as cluster, Client(cluster.addresses) as client:
        yield cluster, client


def store(client: Client, matrix: Matrix, policy: Policy = W_POLICY, name: str = NAME) -> int:
    """Returns the bytes stored. Every node must take part, or leaving out a slow one would count as speed."""
    return client.put(name, matrix, policy, require_all=True).stored_bytes


def stored_bytes(client: Client, matrix: Matrix, policy: Policy = W_POLICY) -> int:
    size = store(client, matrix, policy)
    client.delete(NAME)
    return size


def round_trip(client: Client, matrix: Matrix, policy: Policy = W_POLICY) -> Seconds:
    put, _ = timed(lambda: store(client, matrix, policy))
    get, got = timed(lambda: client.get(NAME))
    check_same(got, matrix)
    client.delete(NAME)
    return {"put": put, "get": get}
