"""The latency of a small matrix, against the floor for as many bytes."""

import statistics
from collections.abc import Iterator
from functools import partial

from baselines.floor import floor_trial
from nodes import local_nodes, round_trip, stored_bytes
from report import Row, time_ratio
from timing import Bench, Seconds, Trial, medians
from workloads import random_matrix

_SIDE, _PER_ROW = 100, 5
_CALLS_PER_REPEAT = 10


def measure(bench: Bench) -> Iterator[Row]:
    matrix = random_matrix(_SIDE, _SIDE, _PER_ROW)
    with (
        local_nodes(bench.scratch) as (_, client),
        floor_trial(bench.scratch, stored_bytes(client, matrix)) as floor,
    ):
        ours = partial(round_trip, client, matrix)
        times = medians({"ours": partial(_typical, ours), "floor": partial(_typical, floor)}, bench.repeats)
    for step, seconds in times["ours"].items():
        label = f"`{step}` of {_SIDE} × {_SIDE} with {matrix.nnz} non-zeros"
        yield time_ratio(label, seconds, "floor", times["floor"][step])


def _typical(trial: Trial) -> Seconds:
    """Calls of milliseconds vary too much for one to stand for a repeat."""
    calls = [trial() for _ in range(_CALLS_PER_REPEAT)]
    return {step: statistics.median(call[step] for call in calls) for step in calls[0]}
