"""`put` and `get` of W, against the floor and Tahoe-LAFS."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

from baselines import tahoe
from baselines.floor import floor_trial
from nodes import local_nodes, round_trip, stored_bytes
from report import Row, speed_ratio, time_ratio
from sparseshare.client import Policy
from timing import Bench, Trial, medians
from workloads import w_matrix


def measure(bench: Bench) -> Iterator[Row]:
    matrix = w_matrix(bench.scale)
    with ExitStack() as stack:
        _, client = stack.enter_context(local_nodes(bench.scratch))
        trials: dict[str, Trial] = {
            "sparse": partial(round_trip, client, matrix),
            "floor": stack.enter_context(floor_trial(bench.scratch, stored_bytes(client, matrix))),
            "packed": partial(round_trip, client, matrix, Policy(scheme="packed", stragglers=1)),
        }
        if tahoe.is_installed():
            trials["tahoe"] = stack.enter_context(tahoe.tahoe_trial(bench.scratch / "tahoe", matrix))
        times = medians(trials, bench.repeats)
    theirs = times.get("tahoe") or dict.fromkeys(("put", "get"), tahoe.ABSENT)
    for step, label, speed in (("put", "`put` of W, durable", 1), ("get", "`get` of W", 4)):
        yield speed_ratio(label, times["sparse"][step], "Tahoe-LAFS", theirs[step], at_least=speed)
        yield time_ratio(label, times["sparse"][step], "floor", times["floor"][step], at_most=2.5)
    for step, ours in times["packed"].items():
        yield speed_ratio(f"`{step}` of W, `packed`", ours, "Tahoe-LAFS", theirs[step], at_least=2)
