"""Ten times the rows of W: time, and the memory of the client and the nodes."""

from collections.abc import Iterator, Sequence
from functools import partial

from nodes import local_nodes, round_trip
from peak_memory import fresh_client_peak, peak_bytes
from report import Row, megabytes, time_ratio, verdict
from sparseshare.client import Client
from timing import Bench, Seconds, medians, progress
from workloads import NODES, w_matrix

_FACTOR = 10
_STEPS = ("put", "get")
_CLIENT_MEGABYTES = 400
_NODE_MEGABYTES = 250


def measure(bench: Bench) -> Iterator[Row]:
    repeats = (bench.repeats + 1) // 2  # Each takes ten times as long.
    with local_nodes(bench.scratch) as (cluster, client):
        times = _times(client, bench.scale, repeats)
        progress("  memory")
        client_peaks = [fresh_client_peak(step, _FACTOR * bench.scale, cluster.addresses) for step in _STEPS]
        node_peaks = [peak_bytes(cluster.pid(node)) for node in range(NODES)]
    for step in _STEPS:
        label = f"`{step}` of ten times W, median of {repeats}"
        yield time_ratio(label, times["large"][step], "W", times["usual"][step], at_most=12)
    for step, peak in zip(_STEPS, client_peaks, strict=True):
        label = f"Client's peak memory beyond the matrix, `{step}` of ten times W"
        yield _memory_row(label, [peak], _CLIENT_MEGABYTES)
    yield _memory_row("Each node's peak memory, ten times W", node_peaks, _NODE_MEGABYTES)


def _times(client: Client, scale: float, repeats: int) -> dict[str, Seconds]:
    scales = {"usual": scale, "large": _FACTOR * scale}
    trials = {name: partial(round_trip, client, w_matrix(size)) for name, size in scales.items()}
    return medians(trials, repeats)


def _memory_row(label: str, peaks: Sequence[int], limit_megabytes: int) -> Row:
    return Row(
        label,
        ", ".join(map(megabytes, peaks)),
        target=f"under {limit_megabytes} MB",
        verdict=verdict(max(peaks) < limit_megabytes * 1e6),
    )
