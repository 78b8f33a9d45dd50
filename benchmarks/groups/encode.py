"""Encoding a matrix of 1% density, against classical sharing of its dense bytes."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

from baselines import gfsplit
from in_memory import encode
from report import Row, speed_ratio
from sparseshare.client import Policy
from timing import Bench, Seconds, Trial, medians, timed
from workloads import Matrix, check_same, random_matrix, scaled_rows

_SIDE = 5_000


def measure(bench: Bench) -> Iterator[Row]:
    matrix = random_matrix(scaled_rows(_SIDE, bench.scale), _SIDE, _SIDE // 100)
    trials: dict[str, Trial] = {
        "sparse": partial(_encode, matrix, Policy()),
        "ramp": partial(_encode, matrix, Policy(scheme="ramp")),
    }
    name = "gfsplit" if gfsplit.fits_in_memory_folder(matrix) else "gfsplit, on disk"
    with ExitStack() as stack:
        if gfsplit.is_installed():
            trials["gfsplit"] = stack.enter_context(gfsplit.gfsplit_trial(bench.scratch, matrix))
        times = {trial: steps["encode"] for trial, steps in medians(trials, bench.repeats).items()}
    theirs = times.get("gfsplit", gfsplit.ABSENT)
    label = "Encoding the 1% matrix"
    yield speed_ratio(f"{label}, default policy", times["sparse"], name, theirs, at_least=20)
    yield speed_ratio(f"{label}, default policy", times["sparse"], "`ramp`", times["ramp"])
    yield speed_ratio(f"{label}, `ramp`", times["ramp"], name, theirs)


def _encode(matrix: Matrix, policy: Policy) -> Seconds:
    seconds, encoded = timed(lambda: encode(matrix, policy))
    check_same(encoded.decode(), matrix)
    return {"encode": seconds}
