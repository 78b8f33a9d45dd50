from itertools import combinations

import pytest

from sparseshare.client import InvalidInputError
from sparseshare.core.theory.placement import Kind, Placement, deal_rows, row_blocks, sub_share_rows


@pytest.mark.parametrize(("n", "stragglers"), [(n, lost) for n in range(2, 12) for lost in range(n // 2)])
def test_no_node_holds_both_shares_and_any_quorum_holds_all(n, stragglers):
    placement = Placement(n, stragglers)
    pad, padded = (
        [{part.number for part in placement.held_by(slot, kind)} for slot in range(n)]
        for kind in (Kind.PAD, Kind.PADDED)
    )
    for i in range(n):
        assert padded[i] == {(i + j) % n for j in range(stragglers + 1)}
        assert pad[i] == {(i + j + n // 2) % n for j in range(stragglers + 1)}
        assert not pad[i] & padded[i]
    for quorum in combinations(range(n), n - stragglers):
        for held in (pad, padded):
            assert set().union(*(held[slot] for slot in quorum)) == set(range(n))


@pytest.mark.parametrize(
    "arguments", [(1, 0), (3, 1), (4, 2), (5, 2), (129, 0), (4, 2, 1), (4, 1, 3), (4, 0, 4)]
)
def test_an_unsafe_placement_is_refused(arguments):
    with pytest.raises(InvalidInputError):
        Placement(*arguments)


@pytest.mark.parametrize("rows", [0, 1, 3, 5, 97, 1000])
@pytest.mark.parametrize("most", [1, 2, 7, 5000])
def test_rows_are_dealt_evenly(rows, most):
    runs = deal_rows(rows, 5, most)
    blocks = list(row_blocks(runs))
    assert [row for block in blocks for row in range(block.first_row, block.stop_row)] == list(range(rows))
    assert all(0 < block.stop_row - block.first_row <= most for block in blocks)
    assert sub_share_rows(runs, 5) == [len(range(turn, rows, 5)) for turn in range(5)]
    assert list(row_blocks(runs, 2, 40)) == [
        each for each in blocks if each.stop_row > 2 and each.first_row < 40
    ]
