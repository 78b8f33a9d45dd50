import os
import signal
import threading
from collections import Counter

import dask
import dask.array as da
import distributed
import numpy as np
import pytest
from scipy import sparse

from harness import is_same, random_matrix
from sparseshare.client import ConflictError, InvalidInputError, Labels, Policy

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


def test_blocks_that_change_when_recomputed_are_refused(client, name):
    array = da.ones((8, 8), chunks=4).map_blocks(lambda block: np.random.default_rng().random(block.shape))
    with pytest.raises(InvalidInputError, match="two sharings"):
        client.put(name, array)
    assert name not in client.list()


def test_a_dask_array_is_of_one_version(client, name):
    client.put(name, MATRIX)
    array = client.get_dask(name)
    client.put(name, 2 * MATRIX, overwrite=True)
    with pytest.raises(ConflictError):
        array.compute()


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
    chunks = [request.chunk for request in taps[0].sent("Store") if request.HasField("chunk")]
    places = Counter((chunk.kind, chunk.block, chunk.piece) for chunk in chunks)
    assert max(places.values()) > 1
    assert len({chunk.checksum for chunk in chunks}) == len(places)
