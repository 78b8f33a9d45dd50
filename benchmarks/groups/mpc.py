"""A hidden product against MPyC's, at a size that it can finish: it shares every zero too."""

import statistics
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from multiplying import FORWARD
from nodes import NAME, local_nodes, store
from policies import POLICIES
from processes import LOOPBACK, free_ports, running
from report import Absent, Row, speed_ratio
from timing import Bench, timed
from workloads import Matrix, WrongResultError, random_matrix, scaled_rows

_ROWS, _COLUMNS, _PER_ROW, _PARTIES = 2000, 1000, 10, 3


def measure(bench: Bench) -> Iterator[Row]:
    matrix = random_matrix(scaled_rows(_ROWS, bench.scale), _COLUMNS, _PER_ROW)
    matrix.data = np.ceil(100 * abs(matrix.data)).astype(np.int16)
    vectors = np.random.default_rng(1).integers(-1000, 1000, (1 + bench.repeats, _COLUMNS))
    with local_nodes(bench.scratch) as (_, client):
        store(client, matrix, POLICIES["`spread`"])
        operator = client.operator(NAME)
        seconds, products = zip(*(timed(lambda x=x: operator @ x) for x in vectors), strict=True)
    if not np.array_equal(products, vectors @ matrix.T):
        raise WrongResultError("a product is wrong")
    theirs = _mpyc(bench.scratch, matrix, vectors) if find_spec("mpyc") else Absent("install the bench extra")
    label = f"`{FORWARD}` of {matrix.shape[0]:,} × {_COLUMNS:,} integers at 1%, `spread`"
    yield speed_ratio(label, statistics.median(seconds[1:]), "MPyC, dense", theirs)


def _mpyc(folder: Path, matrix: Matrix, vectors: Matrix) -> float:
    np.savez(given := folder / "given.npz", matrix=matrix.toarray().astype(np.int64), vectors=vectors)
    parties = [f"-P{LOOPBACK}:{port}" for port in free_ports(_PARTIES)]
    command = [
        sys.executable,
        "-P",
        str(Path(__file__).parents[1] / "baselines" / "mpyc_party.py"),
        str(given),
    ]
    with ExitStack() as stack:
        first, *_ = (
            stack.enter_context(running([*command, *parties, f"-I{number}", "--no-log"], subprocess.PIPE))
            for number in range(_PARTIES)
        )
        lines = [first.stdout.readline().split() for _ in vectors]
    if any(line[1:] != [b"True"] for line in lines):
        raise WrongResultError("MPyC's product is wrong")
    return statistics.median(float(seconds) for seconds, _ in lines[1:])
