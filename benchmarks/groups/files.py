"""Reading text files of five million non-zeros, against each format's usual reader."""

import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
import pyarrow.csv
import scipy.io
from scipy import sparse

from file_reader import BASELINES, OURS, Cost, cost_of_reading
from report import Row, megabytes, time_ratio, verdict
from sparseshare.client import ReadingWarning, read_matrix, write_matrix
from timing import Bench, progress
from workloads import Matrix, check_same, random_matrix, scaled_rows

_MOST_TIME, _MOST_MEMORY = 1.5, 2


def _sparse(scale: float) -> Matrix:
    return random_matrix(scaled_rows(100_000, scale), 50_000, 50).astype(np.float64)


def _counts(matrix: Matrix) -> Matrix:
    matrix.data = np.ceil(3 * np.abs(matrix.data)).astype(np.int64)
    return matrix


def _by_columns(path: Path, matrix: Matrix) -> None:
    scipy.io.mmwrite(path, matrix.tocsc())


def _csv(path: Path, columns: dict[str, Any]) -> None:
    pyarrow.csv.write_csv(pyarrow.table(columns), path)


def _triplets(path: Path, matrix: Matrix) -> None:
    entries = matrix.tocoo()
    _csv(path, {"row": entries.row, "col": entries.col, "value": entries.data})


def _ratings(path: Path, matrix: Matrix) -> None:
    entries = matrix.tocoo()
    ids = {"userId": entries.row + 1, "movieId": entries.col + 1}
    _csv(path, {**ids, "rating": entries.data, "timestamp": entries.col + 10**9})


def _dense(path: Path, matrix: Matrix) -> None:
    names = [f"gene{row}" for row in range(matrix.shape[0])]
    _csv(path, {"": names} | {f"cell{at}": column for at, column in enumerate(matrix.T.toarray())})


def _without_empty_columns(matrix: Matrix) -> Matrix:
    return matrix[:, np.unique(matrix.indices)]


_FILES: list[tuple[str, str, Callable[[float], Matrix], Callable[[Path, Matrix], object]]] = [
    ("Matrix Market, reals by row", ".mtx", _sparse, scipy.io.mmwrite),
    ("Matrix Market, counts by column", ".mtx", lambda scale: _counts(_sparse(scale)), _by_columns),
    ("svmlight", ".svm", _sparse, write_matrix),
    ("CSV triplets", ".csv", _sparse, _triplets),
    ("CSV ratings with ids", ".csv", lambda scale: _without_empty_columns(_counts(_sparse(scale))), _ratings),
    (
        "dense CSV",
        ".csv",
        lambda scale: _counts(random_matrix(scaled_rows(25_000, scale), 1000, 200)),
        _dense,
    ),
]


def measure(bench: Bench) -> Iterator[Row]:
    for title, suffix, make, write in _FILES:
        progress(f"  {title}")
        baseline = BASELINES[suffix]
        if find_spec(package := baseline.partition(".")[0]) is None:
            yield Row(f"Reading {title}", baseline=f"{package}: not installed", verdict="not measured")
            continue
        path, matrix = bench.scratch / f"matrix{suffix}", make(bench.scale)
        write(path, matrix)
        _check(path, matrix)
        # The readers take turns, so that drift hits both.
        turns = [[cost_of_reading(reader, path) for reader in (OURS, baseline)] for _ in range(bench.repeats)]
        ours, theirs = (Cost(*medians) for medians in np.median(turns, axis=0))
        name = f"`{baseline.rpartition('.')[2]}`"
        yield time_ratio(f"Reading {title}", ours.seconds, name, theirs.seconds, _MOST_TIME)
        yield Row(
            f"Memory for {title}",
            megabytes(ours.memory),
            f"{name}: {megabytes(theirs.memory)}",
            f"{ours.memory / theirs.memory:.2f} × the memory",
            f"at most {_MOST_MEMORY} ×",
            verdict(ours.memory <= _MOST_MEMORY * theirs.memory),
        )
        path.unlink()


def _check(path: Path, matrix: Matrix) -> None:
    with warnings.catch_warnings(action="ignore", category=ReadingWarning):
        found = sparse.csr_array(read_matrix(path))
    found.resize(matrix.shape)  # Triplets do not show empty columns at the end.
    check_same(found, matrix)
