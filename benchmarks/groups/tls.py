"""`put` and `get` of W with mutual TLS, against plaintext."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from nodes import local_nodes, round_trip
from processes import LOOPBACK, free_ports
from report import Row, time_ratio
from sparseshare.client import Client
from sparseshare.client._cluster.certificates import CONFIG, create_cluster, server_folder
from sparseshare.client._cluster.local import ServerProcess, stop_all
from sparseshare.client._settings import Endpoint
from timing import Bench, medians
from workloads import NODES, w_matrix


def measure(bench: Bench) -> Iterator[Row]:
    matrix = w_matrix(bench.scale)
    with local_nodes(bench.scratch / "plain") as (_, plain), _tls_nodes(bench.scratch / "tls") as secure:
        trials = {"tls": partial(round_trip, secure, matrix), "plain": partial(round_trip, plain, matrix)}
        times = medians(trials, bench.repeats)
    for step, seconds in times["tls"].items():
        yield time_ratio(f"`{step}` of W, mutual TLS", seconds, "plaintext", times["plain"][step])


@contextmanager
def _tls_nodes(folder: Path) -> Iterator[Client]:
    settings = create_cluster(folder, [Endpoint(f"{LOOPBACK}:{port}") for port in free_ports(NODES)], None)
    servers: list[ServerProcess] = []
    try:
        for number, node in enumerate(settings.nodes):
            data, keys = folder / f"node-{number}", server_folder(folder, node)
            arguments = ["node", "--listen", node.address, "--data", str(data), "--tls", str(keys)]
            servers.append(ServerProcess(arguments, data.with_suffix(".log")))
        for server in servers:
            server.wait_for_address()
        with Client.from_config(folder / CONFIG) as client:
            yield client
    finally:
        stop_all(servers)
