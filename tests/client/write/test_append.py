"""Appending and compacting, one writer at a time."""

import pickle
import shutil
from collections import Counter
from itertools import pairwise

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from fixtures import format_1
from format import reader
from harness import Rig, is_same, random_matrix
from sparseshare.client import (
    Client,
    ConflictError,
    InvalidInputError,
    Labels,
    NotFoundError,
    Policy,
    RedundancyWarning,
    SparseShareWarning,
    UnavailableError,
)
from sparseshare.core.format.codec import parse_manifest
from sparseshare.core.schemes.interface import small_runs
from sparseshare.core.schemes.registry import SCHEMES

pytestmark = pytest.mark.filterwarnings("error::sparseshare.client.RedundancyWarning")

MATRIX = random_matrix((120, 30), 0.2)
SPREAD, PACKED = Policy(scheme="spread"), Policy(scheme="packed")
POLICIES = [*(Policy(scheme=scheme) for scheme in SCHEMES), Policy(compute=True, shuffle=True)]
every_policy = pytest.mark.parametrize("policy", POLICIES, ids=lambda each: f"{each.scheme} {each.compute}")
X, U = np.linspace(-1, 1, 30), np.linspace(1, 2, 120)


def labels(first, stop, columns=None):
    return Labels([f"row {i}" for i in range(first, stop)], columns, {"target": range(first, stop)})


def grown(client, name, policy, edges=(0, 50, 51, 51, 90, 120)):
    client.put(name, MATRIX[: edges[1]], policy, labels=labels(0, edges[1], range(30)))
    for first, stop in pairwise(edges[1:]):
        info = client.append(name, MATRIX[first:stop], labels(first, stop))
    return info


def check(client, name, policy):
    assert is_same(client.get(name), MATRIX)
    assert is_same(client.get(name, rows=[100, 50, 3]), MATRIX[[100, 50, 3]])
    assert client.labels(name) == labels(0, 120, range(30))
    assert client.verify(name).ok
    if policy.compute:
        operator = client.operator(name)
        assert operator @ X == pytest.approx(MATRIX @ X, abs=1e-12)
        assert pytest.approx(MATRIX.T @ U, abs=1e-12) == operator.T @ U


def segments(cluster, name):
    return reader.read_name(map(cluster.folder, range(4)), name).segments


@every_policy
def test_rows_and_labels_grow_and_what_is_stored_stays(cluster, client, name, policy):
    client.put(name + " alone", MATRIX[:50], policy, labels=labels(0, 50, range(30)))
    first_size = len(cluster.chunks(0, name + " alone"))
    info = grown(client, name, policy)
    assert (info.shape, info.nonzeros, info) == (MATRIX.shape, MATRIX.nnz, client.info(name))
    check(client, name, policy)
    slowly = reader.read_name(map(cluster.folder, range(4)), name)
    assert slowly.entries() == {
        at: value.tobytes() for at, value in enumerate(MATRIX.toarray().ravel()) if value
    }
    assert slowly.labels()["row_names"] == labels(0, 120).row_names
    assert sum(chunk.block < 2**60 for chunk in cluster.chunks(0, name)) == first_size
    held = cluster.chunks(2, name)
    cluster.rot(2, name)
    assert client.repair(name).ok
    assert cluster.chunks(2, name) == held
    assert client.append(name, MATRIX[:1], labels(0, 1)).missing_nodes == ()


@pytest.mark.parametrize("policy", [SPREAD, PACKED, Policy()], ids=lambda each: each.scheme)
@pytest.mark.parametrize("way", ["iterator", "dask", "dealer"])
def test_new_rows_come_as_for_put(cluster, client, dealer, name, policy, way):
    client.put(name, MATRIX[:50], policy, labels=labels(0, 50, range(30)))
    rows = {
        "iterator": (MATRIX[top : top + 10] for top in range(50, 120, 10)),
        "dask": da.from_array(MATRIX[50:].toarray(), (20, 30)),
    }.get(way, MATRIX[50:])
    with Client(cluster.addresses, dealer=dealer if way == "dealer" else None, timeout=100) as writer:
        writer.append(name, rows, labels(50, 120))
    check(client, name, policy)


@pytest.mark.parametrize("shape", [(7,), (7, 2, 3), (7, 0)])
def test_any_array_with_rows_grows(client, name, shape):
    array = np.arange(np.prod(shape)).reshape(shape) % 3
    client.put(name, array[:0], PACKED)
    for rows in (array[:4], array[4:]):
        client.append(name, rows)
    assert is_same(client.get(name, dense=True), array)
    client.compact(name)
    assert is_same(client.get(name, dense=True), array)


@pytest.mark.parametrize(
    ("rows", "given", "complaint"),
    [
        (MATRIX[:2, :29], labels(0, 2), r"120 × 30, and the new rows have shape \(2, 29\)"),
        (np.ones(2), labels(0, 2), "all axes but the first"),
        (MATRIX[:2].astype("float32"), labels(0, 2), r"holds float64, and the new rows float32.*astype"),
        (MATRIX[:2], None, "have names and 'target', and the new ones no labels"),
        (MATRIX[:2], Labels(["a", "b"]), "and the new ones names:"),
        (MATRIX[:2], labels(0, 3), "3 items for 2 rows"),
        (MATRIX[:2], labels(0, 2, range(1, 31)), r"\[30\] are new, and \[0\] are missing"),
        (MATRIX[:2], labels(0, 2, range(29, -1, -1)), "another order"),
        (np.full((2, 30), np.nan), labels(0, 2), "NaN"),
        (iter([MATRIX[:2], MATRIX[:2, :5]]), labels(0, 4), "does not stack"),
    ],
)
def test_rows_that_do_not_fit_are_refused_and_leave_nothing(cluster, client, name, rows, given, complaint):
    before = client.put(name, MATRIX, SPREAD, labels=labels(0, 120, range(30)))
    files = cluster.files(0, name)
    with pytest.raises(InvalidInputError, match=complaint):
        client.append(name, rows, given)
    assert (client.info(name), cluster.files(0, name)) == (before, files)


def test_what_is_not_there_or_has_no_rows_is_refused(client, name):
    for change in (lambda: client.append(name, MATRIX), lambda: client.compact(name)):
        with pytest.raises(NotFoundError):
            change()
    client.put(name, np.float64(3))
    with pytest.raises(InvalidInputError, match="scalar"):
        client.append(name, np.float64(3))


@pytest.mark.parametrize("policy", [SPREAD, PACKED, Policy(scheme="ramp")], ids=lambda each: each.scheme)
def test_compact_merges_small_segments_and_frees_their_room(cluster, client, name, policy):
    before = grown(client, name, policy)
    after = client.compact(name)
    check(client, name, policy)
    assert (len(segments(cluster, name)), len(cluster.files(0, name))) == (1, 1)
    assert (after.shape, after.stored_bytes < before.stored_bytes) == (before.shape, True)
    assert client.compact(name) == after


def test_compact_leaves_large_segments_alone(cluster, client, name, monkeypatch):
    monkeypatch.setattr("sparseshare.core.compute.preparation.segment_nonzeros", lambda columns: 300)
    grown(client, name, SPREAD, edges=(0, 5, 10, 70, 80, 90, 120))
    large = segments(cluster, name)[2].first_block
    client.compact(name)
    assert [each.rows for each in segments(cluster, name)] == [10, 60, 20, 30]
    assert segments(cluster, name)[1].first_block == large
    check(client, name, SPREAD)


def test_runs_end_at_a_full_segment_or_at_the_most_segments():
    assert small_runs([0.4, 0.4, 0.4, 0.1, 0.1, 0.9, 0.1, 2, 0, 0], 9) == [
        range(3),
        range(3, 5),
        range(8, 10),
    ]
    assert small_runs([0] * 5, 2) == [range(2), range(2, 4)]


def test_compact_is_refused_under_sparse(client, name):
    before = grown(client, name, Policy())
    with pytest.raises(InvalidInputError, match="second time"):
        client.compact(name)
    assert client.info(name) == before


def test_open_readers_keep_their_rows_through_appends_and_compaction(client, name):
    client.put(name, MATRIX[:60], SPREAD)
    client.append(name, MATRIX[60:])
    operator, lazy = client.operator(name), client.get_dask(name, block_rows=50)
    pickled, blocks = pickle.dumps(operator.T), [client.get_blocks(name, block_rows=50) for _ in range(2)]
    for change in (lambda: client.append(name, MATRIX), lambda: client.compact(name)):
        change()
        assert operator @ X == pytest.approx(MATRIX @ X)
        assert pickle.loads(pickled) @ U == pytest.approx(MATRIX.T @ U)
        assert is_same(sparse.vstack(list(blocks.pop()), format="csr"), MATRIX)
        assert (lazy.compute() != MATRIX).nnz == 0
    client.put(name, MATRIX, SPREAD, overwrite=True)
    for stale in (operator.T, pickle.loads(pickled)):
        with pytest.raises(ConflictError, match="overwritten"):
            stale @ U


def test_a_node_that_missed_an_append_counts_as_lost_until_repair(start):
    rig, client = start()
    client.put("a", MATRIX[:30], SPREAD)
    rig.kill(1)
    with pytest.raises(UnavailableError, match="takes 4 of 4"):
        client.append("a", MATRIX[30:60], require_all=True)
    with pytest.warns(RedundancyWarning, match=rig.addresses[1]):
        client.append("a", MATRIX[30:60])
    rig.restart(1)
    with pytest.warns(RedundancyWarning, match="missed an earlier append"):
        client.append("a", MATRIX[60:90])
    assert [problem.state for problem in client.status().problems] == ["stale"]
    rig.kill(2)
    with pytest.raises(UnavailableError, match="takes 3 of 4"):
        client.append("a", MATRIX[:7])
    rig.restart(2)
    assert client.repair().ok
    rig.replace_node(3)
    with pytest.warns(RedundancyWarning, match="does not hold the matrix"):
        client.append("a", MATRIX[90:110])
    assert client.repair().ok
    client.append("a", MATRIX[110:])
    rig.kill(0)
    assert is_same(client.get("a"), MATRIX)
    assert client.operator("a") @ X == pytest.approx(MATRIX @ X)


@pytest.mark.filterwarnings("ignore::sparseshare.client.PrivacyWarning")
def test_format_1_matrices_take_rows_or_say_how_to_convert(tmp_path):
    outcomes = Counter()
    with Rig(format_1.NODES, data=shutil.copytree(format_1.STORE, tmp_path / "store")) as rig:
        client = Client(rig.addresses, timeout=100)
        for name, (matrix, policy) in format_1.MATRICES.items():
            if not matrix.shape or np.prod(matrix.shape) > 10**8:
                continue
            old, stored = client.get(name, dense=True), client.labels(name)
            if policy.compute:
                with pytest.raises(InvalidInputError, match=r"To convert it.*second sharing"):
                    client.append(name, matrix, stored)
            else:
                client.append(name, matrix, stored)
                assert is_same(client.get(name, rows=slice(len(old), None), dense=True), old), name
                assert is_same(client.get(name, rows=slice(len(old)), dense=True), old), name
            outcomes[policy.compute, policy.shuffle] += 1
        assert client.verify().ok
    assert len(outcomes) == 4


def test_the_report_allows_for_an_earlier_matrix_after_an_overwrite_and_not_after_an_append(client, name):
    first, appended = (
        client.put(name, MATRIX),
        client.append(name, abs(MATRIX[:, ::-1]) * (np.arange(30) < 3)),
    )
    second = client.put(name, MATRIX, overwrite=True)
    assert ["held a matrix before" in str(each) for each in (first, appended, second)] == [False, False, True]
    assert "shared once" not in str(second)
    assert appended.decoys == pytest.approx(3, rel=0.2)
    assert first.privacy.leakage_bits < appended.privacy.leakage_bits


@every_policy
def test_a_node_is_sent_only_its_own_share_of_the_new_rows(cluster, client, tap, name, policy):
    client.put(name, MATRIX[:60], policy)
    held = [cluster.chunks(node, name) for node in range(4)]
    taps, writer = tap(cluster.addresses[::-1])
    writer.append(name, MATRIX[60:])
    for earlier, each in zip(held, taps[::-1], strict=True):
        sent = each.chunks()
        assert min(chunk.block for chunk in sent) > max(chunk.block for chunk in earlier)
        assert {(chunk.kind, chunk.number) for chunk in sent} == {chunk.sub_share for chunk in earlier}


def test_an_append_refuses_one_node_under_two_addresses(cluster, client, tap, name):
    client.put(name, MATRIX)
    taps, writer = tap([*cluster.addresses, cluster.addresses[0]])
    with pytest.raises(InvalidInputError, match="are one node"):
        writer.append(name, MATRIX)
    assert not any(each.sent("Store") for each in taps)


def test_no_two_segments_are_sealed_under_one_mask(cluster, client, name):
    """The last bytes of a count of non-zeros are zero, and so show the mask."""
    masks = set()
    client.put(name, MATRIX, PACKED)
    for change in (lambda: client.append(name, MATRIX), lambda: client.compact(name)):
        change()
        with cluster.catalogue(0) as db:
            (text,) = db.execute("SELECT manifest FROM versions WHERE name = ?", (name,)).fetchone()
        sealed = parse_manifest(text).sealed
        masks |= {sealed[end - 6 : end] for end in range(40, len(sealed) + 1, 40)}
    assert len(masks) == 3


def test_compact_warns_where_merged_rows_lose_digits(client, name):
    rows = np.array([[1e12, 1.25], [1.25, 1e12]], np.float32)
    client.put(name, rows[:1], SPREAD)
    client.append(name, rows[1:])
    with pytest.warns(SparseShareWarning, match="keep fewer than 3 digits"):
        client.compact(name)


FRAME = pd.DataFrame({"a": [1.0, 2, 3, 4], "b": [0.0, 5, 0, 6]})


@pytest.mark.parametrize("way", ["own labels", "other labels", "blocks"])
def test_a_frame_s_columns_must_be_in_the_stored_order_however_it_comes(client, name, way):
    client.put(name, FRAME, PACKED)
    swapped = FRAME[["b", "a"]]
    with pytest.raises(InvalidInputError, match="another order"):
        client.append(
            name, iter([swapped]) if way == "blocks" else swapped, Labels() if way == "other labels" else None
        )


def test_a_frame_is_appended_in_slices(client, name):
    client.put(name, FRAME[:2], PACKED)
    client.append(name, FRAME[2:])
    pd.testing.assert_frame_equal(client.get_frame(name), FRAME)


@pytest.mark.parametrize(
    ("stored", "new"),
    [
        (FRAME.set_axis([5, 6, 7, 9]), FRAME.set_axis(list("wxyz"))),
        (FRAME.set_axis(np.arange(4).astype("M8[s]")), FRAME.set_axis(np.arange(4).astype("M8[ms]"))),
        (
            FRAME.assign(c=pd.Categorical(np.arange(4).astype("m8[s]"))),
            FRAME.assign(c=pd.Categorical(list("wxyz"))),
        ),
    ],
)
def test_labels_that_the_stored_dtypes_would_garble_are_refused(client, name, stored, new):
    client.put(name, stored, PACKED)
    with pytest.raises(InvalidInputError, match="is stored as"):
        client.append(name, new)


def test_plain_labels_of_another_type_still_come_back_in_a_frame(client, name):
    client.put(name, FRAME.set_axis([5, 6, 7, 9]), PACKED)
    client.append(name, np.ones((1, 2)), Labels(["x"]))
    assert client.get_frame(name).index.tolist() == [5, 6, 7, 9, "x"]
