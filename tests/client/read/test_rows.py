"""Choosing rows: a list in any order, a mask, a number or a slice."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from harness import is_same, random_matrix
from sparseshare.client import Client, InvalidInputError, Labels, Policy
from sparseshare.core.schemes.registry import SCHEMES

MATRIX = random_matrix((60, 20), 0.3)
LABELS = Labels([f"row {i}" for i in range(60)], range(20), {"target": [0.5, 1, "a"] * 20})
POLICIES = {scheme: Policy(scheme=scheme) for scheme in SCHEMES} | {
    "shuffled": Policy(compute=True, shuffle=True)
}
CHOICES = [
    [7, 2, 7, -1],
    np.array([3, 4, 41], np.uint8),
    np.arange(60) % 7 == 0,
    [],
    45,
    np.int32(-60),
    slice(25, 35),
    slice(30, None),
    slice(None, None, -9),
    range(5, 9),
    slice(9, 3),
]


@pytest.fixture(scope="module")
def stored(cluster):
    with Client(cluster.addresses, timeout=100) as client:
        for kind, policy in POLICIES.items():
            head = Labels(LABELS.row_names[:30], range(20), {"target": LABELS.row_data["target"][:30]})
            client.put(f"rows {kind}", MATRIX[:30], policy, labels=head)
            client.append(f"rows {kind}", MATRIX[30:], Labels(LABELS.row_names[30:], None, head.row_data))
        yield client


@pytest.mark.parametrize("kind", POLICIES)
def test_every_kind_of_choice_gives_what_numpy_would(stored, kind):
    for rows in CHOICES:
        numbers, name = np.atleast_1d(np.arange(60)[rows]), f"rows {kind}"
        assert is_same(stored.get(name, rows=rows), MATRIX[numbers]), rows
        blocks = list(stored.get_blocks(name, rows=rows, block_rows=3, dense=True))
        assert np.array_equal(np.vstack([np.zeros((0, 20)), *blocks]), MATRIX[numbers].toarray())
        assert [len(block) for block in blocks[:-1]] == [3] * (len(blocks) - 1)
        target = [LABELS.row_data["target"][i] for i in numbers]
        assert stored.labels(name, rows=rows) == Labels(
            [f"row {i}" for i in numbers], range(20), {"target": target}
        )


@pytest.mark.parametrize("kind", ["spread", "shuffled"])
def test_an_operator_of_some_rows(stored, kind):
    rng = np.random.default_rng(0)
    for rows in [None, *CHOICES]:
        numbers = np.atleast_1d(np.arange(60)[slice(None) if rows is None else rows])
        plain, operator = MATRIX[numbers], stored.operator(f"rows {kind}", rows=rows)
        for local, remote in ((plain, operator), (plain.T, pickle.loads(pickle.dumps(operator)).T)):
            x = rng.normal(size=(local.shape[1], 2))
            assert remote.shape == local.shape
            assert abs(remote @ x - local @ x).max(initial=0) <= remote.error_bound(x) + 1e-14 < 1e-11
            for axis in (None, 0, 1):
                assert remote.sum(axis) == pytest.approx(local.sum(axis))
        assert operator._squares(1) == pytest.approx(plain.power(2).sum(axis=1))
        assert operator.T.labels.column_names == [f"row {i}" for i in numbers]
    whole = stored.operator(f"rows {kind}")
    assert whole._squares(0) == pytest.approx(MATRIX.power(2).sum(axis=0))
    assert whole.T._squares(1) == pytest.approx(whole._squares(0))
    assert [whole.mean(0), whole.mean()] == [pytest.approx(MATRIX.mean(axis=0)), pytest.approx(MATRIX.mean())]


def test_sums_of_integers_are_exact(client, name):
    integers = np.array([[2**55 + 1, 0], [2, -3]])
    client.put(name, integers, Policy(scheme="spread"))
    assert is_same(client.operator(name, rows=[0, 1, 0]).sum(axis=0), integers[[0, 1, 0]].sum(axis=0))
    assert client.operator(name).sum() == integers.sum()
    with pytest.raises(InvalidInputError, match="axis"):
        client.operator(name).sum(2)


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ([60], "no row 60: the matrix has 60"),
        (-61, "no row -61"),
        (np.array([2**64 - 1], np.uint64), "no row 18,446"),
        ([True, False], "2 items for 60 rows"),
        ([1.0], "float64"),
        (True, "bool"),
        ([[1]], "2-D"),
        ("row 1", "must be a slice"),
        ({1}, "set"),
        (slice(0, 5, 0), "no slice of rows"),
        (slice("a"), "no slice of rows"),
    ],
)
def test_a_choice_that_makes_no_sense_is_refused(stored, rows, complaint):
    for read in (stored.get, stored.get_blocks, stored.operator, stored.labels):
        with pytest.raises(InvalidInputError, match=complaint):
            read("rows spread", rows=rows)


@pytest.mark.parametrize("shape", [(9,), (9, 2, 3)])
def test_rows_are_the_first_axis_of_any_array(client, name, shape):
    array = (np.arange(np.prod(shape)).reshape(shape) % 4).astype("float16")
    client.put(name, array)
    assert is_same(client.get(name, rows=[8, 1, 1]), array[[8, 1, 1]])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_only_the_blocks_with_the_rows_are_fetched(cluster, client, tap, name, scheme, monkeypatch):
    monkeypatch.setattr("sparseshare.core.shares.stripes.SHARE_BYTES", 1024)
    monkeypatch.setattr("sparseshare.core.schemes.classical.packed.RECORD_ENTRIES", 150)
    monkeypatch.setattr("sparseshare.core.schemes.sparse.sharer.rows_filling_a_chunk", lambda *_: 10)
    matrix = random_matrix((600, 40), 0.4)
    client.put(name, matrix, Policy(scheme=scheme))
    taps, reader = tap(cluster.addresses)

    def fetched(rows):
        for each in taps:
            each.responses.clear()
        assert is_same(reader.get(name, rows=rows), matrix[rows])
        return sum(
            reply.ByteSize() for each in taps for method, reply in each.responses if method == "Retrieve"
        )

    assert fetched([599, 0, 300]) < 0.25 * fetched(slice(None))
    for seed in range(4):
        rows = np.random.default_rng(seed).integers(600, size=40)
        assert is_same(
            sparse.vstack(list(client.get_blocks(name, rows=np.unique(rows), block_rows=7)), "csr"),
            matrix[np.unique(rows)],
        )


def test_an_operator_uses_only_the_segments_with_its_rows(cluster, stored, tap):
    taps, client = tap(cluster.addresses)
    client.operator("rows spread", rows=[3, 9]) @ np.ones(20)
    assert {piece.segment for each in taps for sent in each.sent("Multiply") for piece in sent.operands} == {
        0
    }
