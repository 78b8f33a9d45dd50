import numpy as np
import pytest
from scipy import sparse

from harness import is_same, random_matrix
from sparseshare.client import ConflictError, InvalidInputError, Labels, Policy

MATRIX = random_matrix((200, 40))
POLICIES = [Policy(), Policy(compute=True), Policy(scheme="ramp"), Policy(scheme="packed")]


def in_blocks(matrix, height):
    return (matrix[top : top + height] for top in range(0, matrix.shape[0], height))


@pytest.mark.parametrize("policy", POLICIES, ids=range(4))
@pytest.mark.parametrize("density", [None, 0.1])
def test_blocks_of_any_kind_and_height_make_one_matrix(client, name, policy, density):
    blocks = [MATRIX[:1], MATRIX[1:1], MATRIX[1:90].toarray(), MATRIX[90:].tocoo()]
    info = client.put(name, iter(blocks), policy, density=density, labels=Labels(range(200)))
    assert info == client.info(name)
    assert is_same(client.get(name), MATRIX)
    assert is_same(client.get(name, rows=slice(80, 150)), MATRIX[80:150])
    assert client.labels(name).row_names == list(range(200))
    assert client.verify(name).ok


@pytest.mark.long
def test_a_long_stream_is_sent_as_it_comes(cluster, client, name, monkeypatch):
    monkeypatch.setattr("sparseshare.core.compute.preparation.segment_nonzeros", lambda columns: 200_000)
    matrix, asked, progress = random_matrix((40_000, 1000), 0.03, "float32"), [], []
    matrix.data[matrix.indptr[20_000] :] *= 1e6

    def blocks():
        for block in in_blocks(matrix, 700):
            asked.append(block.shape[0])
            yield block

    policy = Policy(compute=True)
    client.put(name, blocks(), policy, progress=lambda done, total: progress.append(sum(asked) - done))
    assert max(progress) < 15_000
    assert all(map(is_same, client.get_blocks(name, block_rows=9000), in_blocks(matrix, 9000)))
    x = np.random.default_rng(0).normal(size=40_000)
    assert np.linalg.norm(client.operator(name).T @ x - matrix.T @ x) < 1e-6 * np.linalg.norm(matrix.T @ x)
    client.delete(name)


def test_the_report_states_what_a_wrong_density_achieved(client, name):
    info = client.put(name, in_blocks(MATRIX, 30), Policy(decoys=3), density=0.01)
    assert info.decoys == pytest.approx(3 * 0.01 / 0.99 * 0.9 / 0.1)
    assert info.privacy.chance_real == pytest.approx(1 / (1 + info.decoys))


def test_an_iterator_may_reuse_its_buffer(client, name):
    def refilled():
        block = sparse.csr_array(np.ones((1, 3)))
        for value in (1, 2, 3):
            block.data[:] = value
            yield block

    client.put(name, refilled())
    assert client.get(name, dense=True)[:, 0].tolist() == [1, 2, 3]


@pytest.mark.parametrize("policy", [*POLICIES, Policy(shuffle=True)], ids=range(5))
@pytest.mark.parametrize("height", [1, 33, None])
def test_a_matrix_is_read_in_blocks(client, name, policy, height):
    client.put(name, MATRIX, policy)
    blocks, expected = (
        list(client.get_blocks(name, block_rows=height)),
        list(in_blocks(MATRIX, height or 200)),
    )
    assert len(blocks) == len(expected)
    assert all(map(is_same, blocks, expected))


def test_blocks_never_come_from_two_versions(client, name):
    client.put(name, MATRIX)
    blocks = client.get_blocks(name, block_rows=10)
    client.put(name, 2 * MATRIX, overwrite=True)
    with pytest.raises(ConflictError):
        list(blocks)


@pytest.mark.parametrize(
    ("blocks", "policy", "message"),
    [
        ([], None, "no blocks"),
        ([MATRIX, MATRIX[:, :5]], None, "block 1 has shape"),
        ([MATRIX, MATRIX.astype("float32")], None, "float32"),
        ([MATRIX], Policy(shuffle=True), "whole matrix"),
    ],
)
def test_blocks_that_make_no_matrix_are_refused(client, name, blocks, policy, message):
    with pytest.raises(InvalidInputError, match=message):
        client.put(name, iter(blocks), policy)
    assert name not in client.list()
