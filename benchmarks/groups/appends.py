"""What an append costs, as appends pile up, and what they leave for reads and products."""

import statistics
from collections.abc import Iterator
from functools import partial

from multiplying import Products
from nodes import NAME, local_nodes, store
from report import Row, duration, time_ratio, verdict
from sparseshare.client import Client, Policy
from timing import Bench, Seconds, medians, progress, timed
from workloads import Matrix, check_same, random_matrix, w_matrix

_POLICIES = {"sparse": Policy(), "packed": Policy(scheme="packed"), "spread": Policy(scheme="spread")}
_PARTS = 100
_MANY = 1000
_NEIGHBOURS = 9
_GROWN = "grown"


def measure(bench: Bench) -> Iterator[Row]:
    matrix, small = w_matrix(bench.scale), random_matrix(100, 100, 5)
    with local_nodes(bench.scratch) as (_, client):
        for scheme, policy in _POLICIES.items():
            progress(f"  {scheme}")
            yield from _in_parts(client, matrix, small, policy, bench.repeats)
        for scheme in ("sparse", "spread"):
            progress(f"  a thousand, {scheme}")
            yield _piling_up(
                client, small, _POLICIES[scheme], max(round(_MANY * bench.scale), 3 * _NEIGHBOURS)
            )


def _in_parts(client: Client, matrix: Matrix, small: Matrix, policy: Policy, repeats: int) -> Iterator[Row]:
    height, label = matrix.shape[0] // _PARTS, f"`{policy.scheme}`"
    store(client, matrix[:height], policy, _GROWN)
    for top in range(height, matrix.shape[0], height):
        client.append(_GROWN, matrix[top : top + height], require_all=True)

    def writes() -> Seconds:
        times = {
            name: timed(partial(store, client, rows, policy, name))[0]
            for name, rows in (("W", matrix), ("small", small))
        }
        times["append"] = timed(lambda: client.append("W", matrix[:height], require_all=True))[0]
        for name in ("W", "small"):
            client.delete(name)
        return times

    times = medians({"writes": writes}, (repeats + 1) // 2)["writes"]
    allowed = 0.05 * times["W"] + times["small"]
    yield Row(
        f"Appending 1% to W, {label}",
        duration(times["append"]),
        f"5% of its `put`, plus a small one: {duration(allowed)}",
        f"{times['append'] / allowed:.2f} × the time",
        "at most 1 ×",
        verdict(times["append"] <= allowed),
    )
    store(client, matrix, policy)
    reads = medians({name: partial(_get, client, name, matrix) for name in (NAME, _GROWN)}, repeats)
    yield time_ratio(
        f"`get` of W from {_PARTS} appends, {label}",
        reads[_GROWN]["get"],
        "stored whole",
        reads[NAME]["get"],
        at_most=2,
    )
    if policy.compute:
        client.compact(_GROWN)
        products, operators = Products(matrix), {name: client.operator(name) for name in (NAME, _GROWN)}
        times_by_name = medians(
            {name: partial(products.on_nodes, partial(operators.get, name)) for name in operators},
            2 * repeats,
        )
        for step, ours in times_by_name[_GROWN].items():
            yield time_ratio(
                f"`{step}` on those, compacted, {label}",
                ours,
                "stored whole",
                times_by_name[NAME][step],
                at_most=1.3,
            )
    for name in (NAME, _GROWN):
        client.delete(name)


def _get(client: Client, name: str, matrix: Matrix) -> Seconds:
    seconds, got = timed(lambda: client.get(name))
    check_same(got, matrix)
    return {"get": seconds}


def _piling_up(client: Client, small: Matrix, policy: Policy, count: int) -> Row:
    """Batches differ in size, as real ones do. Each time is a median of neighbours."""
    store(client, small, policy, _GROWN)
    batches = (small[turn % 40 : 100 - turn // 40 % 30] for turn in range(count))
    times = [timed(partial(client.append, _GROWN, batch, require_all=True))[0] for batch in batches]
    client.delete(_GROWN)
    early, late = statistics.median(times[5 : 5 + _NEIGHBOURS]), statistics.median(times[-_NEIGHBOURS:])
    return time_ratio(
        f"Small append number {count:,}, `{policy.scheme}`", late, "the tenth", early, at_most=3
    )
