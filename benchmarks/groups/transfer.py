"""`put` and `get` of W under each policy, against the floor and Tahoe-LAFS."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

from baselines import tahoe
from baselines.floor import floor_trial
from nodes import local_nodes, round_trip, stored_bytes
from policies import POLICIES
from report import Row, size_row, speed_ratio, time_ratio
from timing import Bench, Trial, medians
from workloads import w_matrix

_LEAST_SPEEDS = {("`packed`", "get"): 8, ("`packed`", "put"): 3, ("`decoys=1`", "get"): 6}
_MOST_TIMES = {"put": 1.7, "get": 3}


def measure(bench: Bench) -> Iterator[Row]:
    matrix = w_matrix(bench.scale)
    with ExitStack() as stack:
        _, client = stack.enter_context(local_nodes(bench.scratch))
        sizes = {name: stored_bytes(client, matrix, policy) for name, policy in POLICIES.items()}
        trials: dict[str, Trial] = {
            name: partial(round_trip, client, matrix, policy) for name, policy in POLICIES.items()
        }
        trials["floor"] = stack.enter_context(floor_trial(bench.scratch, sizes["`decoys=1`"]))
        if tahoe.is_installed():
            trials["tahoe"] = stack.enter_context(tahoe.tahoe_trial(bench.scratch / "tahoe", matrix))
        times = medians(trials, bench.repeats)
    theirs = times.get("tahoe") or dict.fromkeys(("put", "get"), tahoe.ABSENT)
    for name in POLICIES:
        yield size_row(f"Stored for W, {name}", sizes[name], matrix)
        for step, ours in times[name].items():
            label = f"`{step}` of W, {name}"
            yield speed_ratio(label, ours, "Tahoe-LAFS", theirs[step], _LEAST_SPEEDS.get((name, step)))
            if name == "`decoys=1`":
                yield time_ratio(label, ours, "floor", times["floor"][step], _MOST_TIMES[step])
