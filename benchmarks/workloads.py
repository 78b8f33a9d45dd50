"""The matrices to store, and the check of what comes back."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from sparseshare.client import Policy

Matrix = Any

NODES = 4
W_POLICY = Policy(stragglers=1, decoys=1)

_W_ROWS, _W_COLUMNS, _W_PER_ROW = 200_000, 50_000, 50
_FEWEST_ROWS = 100
_BLOCK_ROWS = 2_000


class WrongResultError(Exception):
    pass


def random_matrix(rows: int, columns: int, mean_per_row: int) -> Matrix:
    """Normal float32 values at random places. It is filled block by block, so temporaries stay small."""
    rng = np.random.default_rng(0)
    values = np.empty(rows * mean_per_row, np.float32)
    indices = np.empty(len(values), np.int32)
    indptr = np.full(rows + 1, len(values), np.int32)
    for top in range(0, rows, _BLOCK_ROWS):
        height = min(_BLOCK_ROWS, rows - top)
        first, count = top * mean_per_row, height * mean_per_row
        # Normalised sums of exponentials are sorted uniform draws. Adding their ranks makes them distinct.
        sums = np.cumsum(rng.standard_exponential(count + 1))
        positions = (sums[:-1] * ((height * columns - count) / sums[-1])).astype(np.int64) + np.arange(count)
        indices[first : first + count] = positions % columns
        indptr[top : top + height] = first + np.searchsorted(positions, np.arange(height) * columns)
        drawn = rng.standard_normal(count, np.float32)
        values[first : first + count] = np.where(drawn == 0, 1, drawn)
    return sparse.csr_array((values, indices, indptr), shape=(rows, columns))


def scaled_rows(rows: int, scale: float) -> int:
    return max(_FEWEST_ROWS, round(rows * scale))


def w_matrix(scale: float) -> Matrix:
    return random_matrix(scaled_rows(_W_ROWS, scale), _W_COLUMNS, _W_PER_ROW)


def skewed_matrix(scale: float) -> Matrix | None:
    """Word counts of articles, with each copy in the next of several bands of columns, to W's non-zeros."""
    file = Path(os.environ.get("SPARSESHARE_SAMPLES", ""), "real", "nyt_bow.npz")
    if not file.is_file():
        return None
    tile = sparse.csr_array(sparse.load_npz(file), dtype=np.float32)
    bands = max(_W_COLUMNS // tile.shape[1], 1)
    copies = -(-scaled_rows(_W_ROWS, scale) * _W_PER_ROW // tile.nnz)
    places = (np.arange(copies)[:, None] % bands == np.arange(bands)).astype(np.float32)
    tiled = sparse.kron(sparse.csr_array(places), tile, format="csr")
    tiled.sort_indices()
    return tiled


def w_description(scale: float) -> str:
    rows = scaled_rows(_W_ROWS, scale)
    return f"{rows:,} × {_W_COLUMNS:,} float32 with {rows * _W_PER_ROW:,} non-zeros"


def check_same(got: Matrix, expected: Matrix) -> None:
    if (got.shape, got.dtype) != (expected.shape, expected.dtype) or not all(
        np.array_equal(getattr(got, part), getattr(expected, part)) for part in ("indptr", "indices", "data")
    ):
        raise WrongResultError("the matrix that was read differs from the one that was stored")
