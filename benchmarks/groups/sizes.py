"""Bytes on disk, and bytes sent for some rows."""

import os
import socket
import struct
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from nodes import NAME, local_nodes, store
from report import Row, megabytes, verdict
from sparseshare.client import Client, LocalCluster
from sparseshare.core.schemes.registry import placement_for
from sparseshare.core.schemes.sparse.laws import law_for
from sparseshare.core.theory.laws import entry_bits
from sparseshare.v1.transport import split_address
from timing import Bench
from workloads import NODES, W_POLICY, Matrix, check_same, w_matrix

_MOST_OVER_ENTROPY = 0.03
_MOST_OF_FULL_READ = 0.05
_OFFSETS = 24
_TCP_INFO = struct.Struct("=128xQ")  # Linux's struct tcp_info, up to tcpi_bytes_received.


def measure(bench: Bench) -> Iterator[Row]:
    matrix = w_matrix(bench.scale)
    with local_nodes(bench.scratch) as (cluster, client):
        store(client, matrix)
        yield _disk_row(cluster, matrix)
        yield _rows_row(cluster, matrix)


def _disk_row(cluster: LocalCluster, matrix: Matrix) -> Row:
    cells = matrix.shape[0] * matrix.shape[1]
    placement = placement_for(W_POLICY, NODES)
    law = law_for(W_POLICY, matrix.dtype, matrix.nnz / cells, placement, matrix.shape[0])
    densities = (law.pad_density, law.padded_density)
    entries = placement.replicas * cells * sum(densities)
    entropy = sum(entry_bits(density, law.field_size) for density in densities) / sum(densities) / 8
    files = (path.stat() for node in range(NODES) for path in cluster.folder(node).rglob("*"))
    ours = sum(max(file.st_size, 512 * file.st_blocks) for file in files) / entries
    return Row(
        "Bytes on disk per stored entry",
        f"{ours:.3f} B",
        f"entropy: {entropy:.3f} B",
        f"{ours / entropy - 1:+.1%}",
        f"within {_MOST_OVER_ENTROPY:.0%}",
        verdict(ours <= (1 + _MOST_OVER_ENTROPY) * entropy),
    )


def _rows_row(cluster: LocalCluster, matrix: Matrix) -> Row:
    rows = matrix.shape[0]
    height = rows // 100
    # Evenly spaced offsets could all fall alike within their blocks.
    firsts = [0, rows - height, *np.random.default_rng(0).integers(rows - height, size=_OFFSETS - 2).tolist()]
    full = _bytes_sent(cluster, matrix, slice(None))
    worst = max(_bytes_sent(cluster, matrix, slice(first, first + height)) for first in firsts)
    return Row(
        f"Bytes sent for `get(rows=...)` of 1% of W, worst of {_OFFSETS} offsets",
        megabytes(worst),
        f"full read: {megabytes(full)}",
        f"{worst / full:.1%}",
        f"at most {_MOST_OF_FULL_READ:.0%}",
        verdict(worst <= _MOST_OF_FULL_READ * full),
    )


def _bytes_sent(cluster: LocalCluster, matrix: Matrix, rows: slice) -> int:
    with Client(cluster.addresses) as client:
        client.status()
        before = _bytes_received(cluster.addresses)
        got = client.get(NAME, rows=rows)
        client.status()  # Its answers queue behind whatever the nodes had still to send.
        after = _bytes_received(cluster.addresses)
    check_same(got, matrix[rows])
    return sum(count - before.get(connection, 0) for connection, count in after.items())


def _bytes_received(addresses: Sequence[str]) -> dict[tuple[int, int], int]:
    """The kernel's count for each connection of this process to the nodes. /proc/PID/io omits sendmsg."""
    ports = {split_address(address)[1] for address in addresses}
    counts = {}
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError), ExitStack() as stack:  # Descriptors come and go, and some are not connected.
            if not descriptor.is_socket():
                continue
            copy = stack.enter_context(socket.socket(fileno=os.dup(int(descriptor.name))))
            peer = copy.getpeername()
            if isinstance(peer, tuple) and peer[1] in ports:
                info = copy.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
                counts[copy.getsockname()[1], peer[1]] = _TCP_INFO.unpack(info)[0]
    return counts
