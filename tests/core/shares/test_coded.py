"""Decoding straight into a result, and merging decoys, against versions that take one entry at a time."""

from collections import Counter

import numpy as np
import pytest

from format import slow_positions
from sparseshare.core.errors import CorruptionError
from sparseshare.core.matrix.entries import CsrPart, Entries
from sparseshare.core.schemes.sparse import sampling
from sparseshare.core.shares.coded import Difference, from_code
from sparseshare.core.shares.positions import PositionCode

RANGES = [
    (1, 1, 1),
    (9, 4, 20),
    (3000, 7, 10**4),
    (3000, 10**5, 10**6),
    (2100, 50, 10**6),
    (40, 2**61, 2**62),
]
"""Entries, the width of a row, and the span."""


def scattered(count, span, dtype):
    rng = np.random.default_rng(count)
    offsets = sorted(rng.choice(span, count, replace=False).tolist())
    return (
        offsets,
        rng.integers(1, 200, count).astype(dtype),
        PositionCode(*slow_positions.encode(offsets, span)),
    )


def written(entries, width):
    """Each row's count, the columns and the values."""
    counts, columns = np.zeros(-(-entries.stop // width), np.int64), np.empty(len(entries), np.int64)
    values = np.empty(len(entries), entries.planes[0].dtype)
    entries.write(CsrPart(width, counts, columns, (values,)))
    return {row: counts[row] for row in np.flatnonzero(counts)}, columns.tolist(), values.tolist()


def slowly(start, width, pairs):
    places = [divmod(start + offset, width) for offset, _ in pairs]
    return Counter(row for row, _ in places), [column for _, column in places], [value for _, value in pairs]


@pytest.mark.parametrize(("count", "width", "span"), RANGES)
def test_entries_land_in_their_rows(either_way, count, width, span):
    offsets, values, code = scattered(count, span, "u4")
    entries = from_code(2, span, code, (values,)).moved(3)
    assert written(entries, width) == slowly(5, width, list(zip(offsets, values, strict=True)))


@pytest.mark.parametrize("dtype", ["u1", "u8"])
@pytest.mark.parametrize(("count", "width", "span"), RANGES[1:])
def test_a_difference_has_the_entries_at_which_two_shares_differ(count, width, span, dtype):
    offsets, values, code = scattered(count, span, dtype)
    values[1::3] = values[1000:2100] = 0
    pad = np.random.default_rng(1).integers(np.iinfo(dtype).max, size=count, dtype=dtype)
    expected = [pair for pair in zip(offsets, values, strict=True) if pair[1]]
    difference = Difference(5, span, code, pad + values, pad)
    assert written(difference, width) == slowly(5, width, expected)
    assert list(zip(difference.offsets, *difference.planes, strict=True)) == expected


def test_no_kernel_writes_a_row_beyond_the_range(either_way):
    code, words = PositionCode(*slow_positions.encode([3, 99], 100)), np.ones(2, "u4")
    for make in (lambda: from_code(0, 99, code, (words,)), lambda: Difference(0, 99, code, words, 0 * words)):
        with pytest.raises(CorruptionError, match="past its range"):
            make().write(CsrPart(1, np.zeros(99, np.int64), np.empty(2, np.int64), (words.copy(),)))


@pytest.mark.parametrize("merge", [sampling._merge, sampling._merge_compiled])
@pytest.mark.parametrize("decoy_count", [0, 1, 30, 5000])
@pytest.mark.parametrize(
    ("count", "span"), [(0, 9), (1, 1), (9, 20), (3000, 10**4), (3000, 2**27), (40, 2**63 - 1)]
)
def test_decoys_are_merged_in_order_and_give_way_to_real_entries(merge, count, span, decoy_count):
    offsets, values, _ = scattered(count, span, "u4")
    decoys = np.random.default_rng(2).integers(span, size=decoy_count, dtype="u4" if span < 2**31 else "u8")
    expected = dict.fromkeys(decoys.tolist(), 0) | dict(zip(offsets, values, strict=True))
    stored, planes = merge(
        Entries(0, span, np.array(offsets, np.int64), (values, values.astype("u8"))), decoys
    )
    for plane in planes:
        assert list(zip(stored, plane, strict=True)) == sorted(expected.items())
