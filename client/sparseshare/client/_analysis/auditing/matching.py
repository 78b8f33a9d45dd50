"""A node that knows a similar matrix: it has half of the rows in the clear, and names the others' columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from sparseshare.client._analysis.auditing.guesses import marked
from sparseshare.core.matrix.planes import from_planes
from sparseshare.core.matrix.sources import Source, from_coordinates
from sparseshare.core.schemes.exposure import Indices, View

Floats = NDArray[np.float64]

_COMMONEST = 600
_MOST_PAIRS = 1 << 29
_MOST_PIECES = 5000
_ROUNDS = 14
_TRUST = 20
"""What full agreement with the other columns is worth, in units of log-likelihood."""


@dataclass(frozen=True)
class Naming:
    """Of the commonest columns, or of pieces of those."""

    tried: int
    right: float
    """The fraction that it names rightly."""
    blind: float
    """The fraction that is right if it gives them all the best single name."""
    beats_chance: bool
    was_told_half: bool
    """Pieces are all equally full, so the node is also told the columns of half, and tries the others."""


def halves(source: Source, rng: np.random.Generator) -> tuple[Source, Source]:
    """Random halves of the rows, each in its order."""
    entries = source.whole()
    rows, columns = entries.coordinates(source.columns)
    values = from_planes(entries.planes, source.dtype)
    # Of each two neighbours, a coin picks one. A row without entries needs none.
    pairs = np.unique(rows // 2, return_inverse=True)[1]
    is_known = (rows % 2) == rng.integers(2, size=len(rows)).take(pairs)
    shape = (-(-source.rows // 2), source.columns)
    known, stored = (
        from_coordinates(shape, np.stack([rows[half] // 2, columns[half]]), values[half])
        for half in (is_known, ~is_known)
    )
    return known, stored


def name_columns(known: Source, view: View) -> Naming | None:
    """It pairs columns by their counts, and then again and again by which others they occur with."""
    rows, columns = np.divmod(view.stored, view.columns)
    seen_columns, seen = _commonest(rows, columns)
    names, reference = _commonest(*known.whole().coordinates(known.columns))
    if not len(seen_columns) or not len(names):
        return None
    truth = view.column_origins(seen_columns)
    if view.cuts_lines:
        pattern = sparse.csc_array(
            (np.ones(len(rows), np.float32), (rows, columns)), (view.rows, view.columns)
        )
        truth, given = _name_pieces(pattern, view, names, reference)
        hits = int(np.count_nonzero(truth == given))
    elif view.hides_lines:
        tried, given = _match(seen, reference)
        hits = int(np.count_nonzero(truth[tried] == names[given]))
    else:
        hits = len(truth)
    if not len(truth):
        return None
    blind = max(np.unique(truth[truth >= 0], return_counts=True)[1].max(initial=0), 1) / len(truth)
    beats_chance = marked(len(truth), hits, blind).beats_chance
    return Naming(len(truth), hits / len(truth), float(blind), beats_chance, view.cuts_lines)


def _name_pieces(pattern: Any, view: View, names: Indices, reference: Any) -> tuple[Indices, Indices]:
    """The true and the likeliest name of some pieces, by naive Bayes over the told ones in their rows."""
    origins, order = view.column_origins(np.arange(view.columns)), np.argsort(names)
    numbers = order.take(np.searchsorted(names, origins, sorter=order), mode="clip")
    named = np.flatnonzero(names.take(numbers) == origins)  # Pieces are in random order.
    told, tried = named[::2], named[1::2][:_MOST_PIECES]
    words = sparse.csr_array(
        (np.ones(len(told), np.float32), (np.arange(len(told)), numbers.take(told))), (len(told), len(names))
    )
    company = (pattern[:, tried].T @ (pattern[:, told] @ words)).toarray()
    together = _together(_thinned(reference))
    usual = (together.diagonal() + 1) / (together.trace() + len(names))
    np.fill_diagonal(together, 0)
    lift = (together + usual) / (together.sum(axis=1, keepdims=True) + 1) / usual
    both_real = np.mean(view.real) ** 2
    likelihoods = company @ np.log(both_real * lift + 1 - both_real + 1e-9).T + np.log(usual)
    return numbers.take(tried), likelihoods.argmax(axis=1)


def _commonest(rows: Indices, columns: Indices) -> tuple[Indices, Any]:
    """The fullest columns first, and the pattern in those alone."""
    distinct, labels, counts = np.unique(columns, return_inverse=True, return_counts=True)
    fullest = np.argsort(-counts, kind="stable")[:_COMMONEST]
    rows = np.cumsum(np.diff(rows, prepend=-1) != 0) - 1
    shape = (int(rows.max(initial=-1)) + 1, len(distinct))
    pattern = sparse.csc_array((np.ones(len(rows), np.float32), (rows, labels)), shape)
    return distinct.take(fullest), pattern[:, fullest].tocsr()


def _match(seen: Any, reference: Any) -> tuple[Indices, Indices]:
    by_count = _count_likelihoods(seen, reference)
    pairs = list(zip(_correlations(seen), _correlations(reference), strict=True))
    belief = _balanced(by_count)
    for turn in range(1, _ROUNDS + 1):
        agreement = sum(
            _unit_rows(together @ belief) @ _unit_rows(known @ belief.T @ belief).T
            for together, known in pairs
        )
        fit = by_count + _TRUST * min(2 * turn / _ROUNDS, 1) * agreement
        belief = _balanced(fit)
    tried, given = linear_sum_assignment(fit, maximize=True)
    return tried, given


def _count_likelihoods(seen: Any, reference: Any) -> Floats:
    """The k-th fullest known column is expected to be stored as often as the k-th fullest that is seen."""
    counts = seen.sum(axis=0).astype(np.float64)
    expected = counts.take(np.arange(reference.shape[1]), mode="clip")
    variance, known_variance = (each * (1 - each / seen.shape[0]) + 1 for each in (counts, expected))
    likelihoods: Floats = -np.square(counts[:, None] - expected) / (2 * (variance[:, None] + known_variance))
    return likelihoods


def _thinned(pattern: Any) -> Any:
    work = np.square(np.diff(pattern.indptr).astype(np.float64)).sum()
    return pattern[:: int(work // _MOST_PAIRS) + 1]


def _together(pattern: Any) -> Floats:
    """How many rows each two columns have in common."""
    counts: Floats = (pattern.T @ pattern).toarray().astype(np.float64)
    return counts


def _correlations(pattern: Any) -> list[Floats]:
    """Between columns: as they are, and less what the rows' lengths explain."""
    pattern = _thinned(pattern)
    together = _together(pattern)
    counts, rows = together.diagonal().copy(), pattern.shape[0]
    spread = np.sqrt(np.maximum(counts * (1 - counts / rows), 1))
    sums = together.sum(axis=0) - counts
    found = []
    for expected in (np.outer(counts, counts) / rows, np.outer(sums, sums) / max(sums.sum(), 1)):
        found.append((together - expected) / np.outer(spread, spread))
        np.fill_diagonal(found[-1], 0)
    return found


def _unit_rows(matrix: Floats) -> Floats:
    unit: Floats = matrix / np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-300)
    return unit


def _balanced(fit: Floats) -> Floats:
    """Beliefs that sum to about one along both axes, by Sinkhorn's iteration."""
    belief: Floats = np.exp(fit - fit.max(axis=1, keepdims=True)) + 1e-30
    for _ in range(10):
        belief /= belief.sum(axis=0)
        belief /= belief.sum(axis=1, keepdims=True)
    return belief
