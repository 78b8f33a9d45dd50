import cProfile
import os
import pstats
import signal
import threading
from collections import Counter
from types import SimpleNamespace

import dask
import dask.array as da
import distributed
import numpy as np
import pytest
import zstandard
from scipy import sparse

from harness import is_same, random_matrix
from sparseshare.client import ConflictError, InvalidInputError, Labels, Policy
from sparseshare.client._write.dask import RowChunks
from sparseshare.core.compute import passes
from sparseshare.core.schemes.classical.ramp import Ramp

MATRIX = random_matrix((200, 40))


def chunked(matrix, chunks, block=sparse.csr_array):
    return da.from_array(matrix.toarray(), chunks).map_blocks(block, meta=block(np.empty((0, 0))))


@pytest.mark.parametrize(
    ("policy", "block"),
    [
        (Policy(compute=True), sparse.csr_array),
        (Policy(scheme="ramp"), np.asarray),
        (Policy(scheme="packed"), sparse.coo_matrix),
    ],
)
def test_a_dask_array_goes_in_and_out(client, name, policy, block):
    array = chunked(MATRIX, ((3, 0, 90, 107), (15, 25)), block)
    assert client.put(name, array, policy, labels=Labels(range(200))) == client.info(name)
    assert is_same(client.get(name, rows=slice(2, 100)), MATRIX[2:100])
    assert is_same(sparse.csr_array(client.get_dask(name, block_rows=64).compute()), MATRIX)
    assert is_same(client.get_dask(name, dense=True).compute(), MATRIX.toarray())
    assert client.verify(name).ok
    if policy.compute:
        assert client.operator(name).T @ np.ones(200) == pytest.approx(MATRIX.sum(0), abs=1e-6)


@pytest.mark.parametrize(
    ("shape", "chunks"),
    [((9,), 4), ((5, 6), (5, 2)), ((5, 4, 6), (2, 3, 4)), ((0, 3), 2), ((3, 0), 2)],
    ids=str,
)
def test_blocks_are_put_together_along_every_axis(client, name, shape, chunks):
    array = np.random.default_rng(0).integers(3, size=shape)
    client.put(name, da.from_array(array, chunks))
    assert is_same(client.get(name, dense=True), array)


def test_the_work_of_a_pass_is_in_proportion_to_the_parts():
    def calls(parts):
        array, profile = da.ones((parts, 2), chunks=(1, 2)), cProfile.Profile()
        with dask.config.set(scheduler="synchronous"):
            assert profile.runcall(RowChunks, array).density == 1
        return pstats.Stats(profile).total_calls

    calls(2)  # Imports.
    assert calls(800) < 8.8 * calls(100)


def test_blocks_that_change_when_recomputed_are_refused(client, name):
    array = da.ones((8, 8), chunks=4).map_blocks(lambda block: np.random.default_rng().random(block.shape))
    with pytest.raises(InvalidInputError, match="two sharings"):
        client.put(name, array)
    assert name not in client.list()


def compress_otherwise(patch):
    compressor = zstandard.ZstdCompressor
    patch.setattr(zstandard, "ZstdCompressor", lambda level: compressor(level=level, write_checksum=True))


def draw_otherwise(patch):
    generator = np.random.default_rng
    patch.setattr(
        np.random,
        "default_rng",
        lambda seed: SimpleNamespace(poisson=lambda mean: generator(seed).poisson(mean) + 1),
    )


def round_otherwise(patch):
    rounded = passes.rounded
    patch.setattr(
        passes, "rounded", lambda rows, columns, values, *rest: rounded(rows, columns, values / 2, *rest)
    )


def lay_out_otherwise(patch):
    to_bytes = Ramp.to_bytes
    patch.setattr(Ramp, "to_bytes", lambda *given: (data[::-1] for data in to_bytes(*given)))


def end_early(patch):
    patch.setattr(Ramp, "to_bytes", lambda *given: iter(()))


def upgrade(patch):
    patch.setattr(zstandard, "__version__", "99.0")


def test_a_retry_sends_the_same_batches(cluster, tap, name, monkeypatch):
    monkeypatch.setattr("sparseshare.core.schemes.sparse.sharer.rows_filling_a_chunk", lambda *_: 2)
    taps, writer = tap(cluster.addresses)
    with retrying(taps, lambda: None):
        writer.put(name, chunked(MATRIX, (200, 40)), require_all=True)
    batches = [request for request in taps[0].sent("Store") if request.batch]
    assert batches[: len(batches) // 2] == batches[len(batches) // 2 :] != []


def retrying(taps, before_retry):
    """A scheduler that runs the tasks that store a second time, as if their worker had died at the end."""

    def schedule(graph, keys, **options):
        results = dask.get(graph, keys)
        if taps[0].sent("Store"):
            before_retry()
            results = dask.get(graph, keys)
        return results

    return dask.config.set(scheduler=schedule)


@pytest.mark.parametrize("versions_differ", [True, False])
@pytest.mark.parametrize(
    ("policy", "change"),
    [
        (Policy(scheme="packed"), compress_otherwise),
        (Policy(decoys=1), draw_otherwise),
        (Policy(compute=True), round_otherwise),
        (Policy(scheme="ramp"), lay_out_otherwise),
        (Policy(scheme="ramp"), end_early),
    ],
)
def test_a_retry_that_would_send_other_bytes_fails(
    cluster, tap, name, monkeypatch, policy, change, versions_differ
):
    (taps, writer), sent_at_first = tap(cluster.addresses), []

    def move_to_another_worker():
        sent_at_first.extend(len(each.sent("Store")) for each in taps)
        change(monkeypatch)
        if versions_differ:
            upgrade(monkeypatch)

    with retrying(taps, move_to_another_worker), pytest.raises(Exception) as caught:
        writer.put(name, chunked(MATRIX, (100, 40)), policy)
    for each in taps:
        chunks = each.chunks()
        places = {(chunk.kind, chunk.number, chunk.block, chunk.piece) for chunk in chunks}
        assert len({chunk.checksum for chunk in chunks}) == len(places)
    if versions_differ or policy.scheme == "packed":
        assert [len(each.sent("Store")) for each in taps] == sent_at_first
    assert caught.type is InvalidInputError
    assert "other bytes under the same randomness" in str(caught.value)
    assert ("and zstandard 99.0" in str(caught.value)) == versions_differ
    assert name not in writer.list()


def test_other_versions_that_give_the_same_bytes_may_retry(cluster, tap, name, monkeypatch):
    taps, writer = tap(cluster.addresses)
    with retrying(taps, lambda: upgrade(monkeypatch)):
        info = writer.put(name, chunked(MATRIX, (100, 40)), Policy(scheme="packed"))
    assert zstandard.__version__ == "99.0"
    assert info.nonzeros == MATRIX.nnz
    assert is_same(writer.get(name), MATRIX)


@pytest.mark.parametrize("scheme", ["packed", "ramp"])
def test_a_read_takes_no_more_calls_for_more_parts(cluster, client, tap, name, scheme):
    matrix = random_matrix((4000, 400), 0.2)  # The tall parts have several stripes each.
    client.put(name, chunked(matrix, ((1500, 0, *[50] * 20, 1500), 400)), Policy(scheme=scheme))
    taps, reader = tap(cluster.addresses)
    for rows in (slice(None), slice(1400, 3000), slice(1500, 1550), slice(1549, 1551)):
        assert is_same(reader.get(name, rows=rows), matrix[rows])
        assert max(len(each.sent("Retrieve")) for each in taps) <= 2
        for each in taps:
            each.requests.clear()


def test_a_dask_array_is_of_one_version(client, name):
    client.put(name, MATRIX)
    array = client.get_dask(name)
    client.put(name, 2 * MATRIX, overwrite=True)
    with pytest.raises(ConflictError):
        array.compute()


@pytest.mark.long
def test_workers_store_and_read_though_one_is_killed_each_time(cluster, client, tap, name):
    taps, writer = tap(cluster.addresses)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "5s"}),
        distributed.Client(**options) as workers,
    ):
        killed, lock = [], threading.Lock()

        def kill_workers(on):
            pids = list(workers.run(os.getpid).values())

            def hook(method, message, context):
                with lock:
                    if method == on and on not in killed:
                        killed.append(on)
                        assert name not in client.list() or on == "Retrieve"
                        for pid in pids:  # Both, so that the one whose call this is dies for certain.
                            os.kill(pid, signal.SIGKILL)

            return hook

        taps[0].on_response = kill_workers("Store")
        writer.put(name, chunked(MATRIX, (25, 40)))
        workers.wait_for_workers(2)
        taps[0].on_response = kill_workers("Retrieve")
        assert is_same(sparse.csr_array(writer.get_dask(name, block_rows=30).compute()), MATRIX)
    assert killed == ["Store", "Retrieve"]

    # Privacy rule 3: some chunks came twice, and no place ever came with other contents.
    chunks = taps[0].chunks()
    places = Counter((chunk.kind, chunk.block, chunk.piece) for chunk in chunks)
    assert max(places.values()) > 1
    assert len({chunk.checksum for chunk in chunks}) == len(places)
