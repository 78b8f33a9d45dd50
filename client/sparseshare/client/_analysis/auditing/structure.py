"""Scores from the pattern as a whole: a low-rank fit, and the 4-cycles through each position.

Real entries come in communities and meshes, and decoys do not. The work of each score is bounded.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import expit

from sparseshare.core.schemes.exposure import View

Scores = NDArray[np.float32]

_RANK, _PASSES = 24, 16
_REFIT_RANK, _REFIT_PASSES, _REFITS = 96, 6, 4
_SPARE_VECTORS = 8
_FIT_BUDGET = 1 << 25
"""Stored positions times passes."""
_REFIT_BUDGET = 1 << 25
"""Stored positions times rank."""
_CYCLE_BUDGET = 1 << 27
"""Paths of two steps."""
_PIECE = 1 << 14


@dataclass(frozen=True, eq=False)
class Structure:
    spectral: Scores
    refitted: Scores | None
    """None where it costs too much."""
    cycles: Scores
    """Of the positions that were `counted`: all, or where that costs too much, those of some lines."""
    counted: NDArray[np.intp]


def pattern_of(view: View) -> Any:
    """As CSR of ones, in the order of the stored positions, without its empty rows and columns."""
    rows, columns = np.divmod(view.stored, view.columns)
    if view.columns > len(columns):
        columns = np.unique(columns, return_inverse=True)[1]
    indptr = np.append(np.flatnonzero(np.diff(rows, prepend=-1)), len(rows))
    shape = (len(indptr) - 1, int(columns.max(initial=-1)) + 1)
    return sparse.csr_array((np.ones(len(rows), np.float32), columns, indptr), shape=shape)


def structure_in(view: View, rng: np.random.Generator) -> Structure:
    if not len(view.stored):
        none = np.zeros(0, np.float32)
        return Structure(spectral=none, refitted=None, cycles=none, counted=np.arange(0))
    pattern = pattern_of(view)
    passes = min(max(_FIT_BUDGET // pattern.nnz, 2), _PASSES)
    spectral, cycles = _low_rank_fit(pattern, _RANK, passes, rng), _cycles(pattern, rng)
    counted = np.flatnonzero(cycles >= 0)
    return Structure(spectral, _refitted(pattern, spectral, rng), cycles.take(counted), counted)


def _low_rank_fit(pattern: Any, rank: int, passes: int, rng: np.random.Generator) -> Scores:
    """By subspace iteration. The rank stays well below the size, as a perfect fit would say nothing."""
    rank = max(min(rank, min(pattern.shape) // 4), 1)
    right = rng.standard_normal((pattern.shape[1], rank + _SPARE_VECTORS), np.float32)
    for _ in range(passes):
        right = _orthonormal(pattern.T @ (pattern @ right))
    left = pattern @ right
    _, directions = np.linalg.eigh(left.T @ left)
    left, right = left @ directions[:, -rank:], right @ directions[:, -rank:]
    rows = _row_of_each(pattern)
    parts = (slice(first, first + _PIECE) for first in range(0, pattern.nnz, _PIECE))
    return np.concatenate([np.einsum("ij,ij->i", left[rows[at]], right[pattern.indices[at]]) for at in parts])


def _orthonormal(vectors: Scores) -> Scores:
    """Through their Gram matrix, which is far faster than QR for tall ones."""
    wide = vectors.astype(np.float64)
    sizes, directions = np.linalg.eigh(wide.T @ wide)
    kept = sizes > sizes[-1] * 1e-12
    basis: Scores = (wide @ (directions[:, kept] / np.sqrt(sizes[kept]))).astype(np.float32)
    return basis


def _refitted(pattern: Any, scores: Scores, rng: np.random.Generator) -> Scores | None:
    """Each fit weighs the positions by the last, so the decoys fade. All lines keep the same weight."""
    rank = min(_REFIT_BUDGET // pattern.nnz, _REFIT_RANK)
    if 2 * rank < _RANK:
        return None
    weighted, rows = pattern.copy(), _row_of_each(pattern)
    for _ in range(_REFITS):
        if not (spread := scores.std()):
            break
        weights = expit(np.clip((scores - scores.mean()) / spread, -8, 8))
        for lines in (rows, pattern.indices) * 2:
            weights /= _mean_along(lines, weights)
        weighted.data = weights
        scores = _low_rank_fit(weighted, rank, _REFIT_PASSES, rng)
    return scores


def _mean_along(lines: NDArray[Any], scores: Scores) -> NDArray[np.float64]:
    means: NDArray[np.float64] = np.bincount(lines, scores).take(lines) / np.bincount(lines).take(lines)
    return means


def _row_of_each(pattern: Any) -> NDArray[np.intp]:
    return np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))


def _cycles(pattern: Any, rng: np.random.Generator) -> Scores:
    """Counted along rows or along columns, whichever is less work. -1 in the lines that are left out."""
    from sparseshare.client._analysis.auditing.cycle_kernel import count_cycles

    numbered = sparse.csr_array((np.arange(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape)
    across, along = sorted([numbered, numbered.T.tocsr()], key=_paths)
    lines = np.flatnonzero(rng.random(along.shape[0]) < _CYCLE_BUDGET / _paths(across))
    counts = np.full(pattern.nnz, -1, np.float32)
    count_cycles(_indices(along), _indices(across), lines, along.data, counts)
    return counts


def _indices(side: Any) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    return side.indptr.astype(np.uint32), side.indices.astype(np.uint32)


def _paths(side: Any) -> float:
    return float(np.square(np.diff(side.indptr).astype(np.float64)).sum())
