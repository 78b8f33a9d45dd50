"""This checkout against the first release, in turns."""

from collections.abc import Iterator
from functools import partial

from baselines.release import CHECKOUT, FIRST_RELEASE, running, source_of
from report import Row, time_ratio
from timing import Bench, medians

_LABELS = {
    "sparse": "`{}` of W",
    "packed": "`{}` of W, `packed`",
    "products": "`{}`, single, hidden and checked",
}
_AT_MOST = {"sparse": 1.05, "packed": 1.05, "products": 1.0}


def measure(bench: Bench) -> Iterator[Row]:
    released = source_of(FIRST_RELEASE, bench.scratch)
    if released is None:
        yield Row("Against the first release", verdict=f"not measured: it needs a clone with {FIRST_RELEASE}")
        return
    with running(CHECKOUT, bench, "now") as now, running(released, bench, "then") as then:
        for trial, label in _LABELS.items():
            times = medians({"now": partial(now, trial), "then": partial(then, trial)}, 3 * bench.repeats)
            for step, ours in times["now"].items():
                yield time_ratio(
                    label.format(step), ours, "first release", times["then"][step], _AT_MOST[trial]
                )
