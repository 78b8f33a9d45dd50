"""Threads, event loops, forks, and the lifetime of local nodes."""

import asyncio
import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from harness import is_same, random_matrix
from sparseshare.client import LocalCluster, UnavailableError


def test_threads_share_one_client(client, name):
    def round_trip(seed):
        client.put(f"{name}-{seed}", random_matrix(seed=seed))
        return is_same(client.get(f"{name}-{seed}"), random_matrix(seed=seed))

    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(round_trip, range(32)))


def test_a_client_is_picklable_and_works_in_a_running_loop(client, name):
    async def read():
        with pickle.loads(pickle.dumps(client)) as copy:
            return copy.get(name)

    client.put(name, random_matrix())
    assert is_same(asyncio.run(read()), random_matrix())


def test_a_worker_process_works_or_is_told_what_to_do(cluster, client, name, tmp_path):
    client.put(name, random_matrix())
    (tmp_path / "script.py").write_text(f"""
import multiprocessing
from sparseshare.client import Client
from sparseshare.client import SparseShareError

def count(client):
    try:
        return client.get({name!r}).nnz
    except SparseShareError as error:
        return error

def in_worker(method):
    with multiprocessing.get_context(method).Pool(1) as pool:
        print(pool.apply_async(count, [client]).get(60))

if __name__ == "__main__":
    client = Client({cluster.addresses})
    in_worker("fork")
    print(count(client))
    in_worker("fork")
    in_worker("spawn")
    print(count(client))
""")
    lines = subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True).splitlines()
    assert "'spawn'" in lines.pop(2)
    assert lines == ["300"] * 4


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_no_node_outlives_a_killed_parent(tmp_path):
    script = f"""
import os, time
from sparseshare.client import LocalCluster
cluster = LocalCluster(2, data={str(tmp_path)!r})
cluster.freeze(0)
os.waitpid(cluster.pid(0), os.WUNTRACED)
print([cluster.pid(0), cluster.pid(1)], flush=True)
time.sleep(120)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        nodes = list(map(psutil.Process, json.loads(parent.stdout.readline())))
        parent.kill()
    for _ in range(300):
        if not all(map(is_gone, nodes)):
            psutil.wait_procs(nodes, 0.1)
    assert all(map(is_gone, nodes))


def test_closing_leaves_no_process_and_no_folder():
    with LocalCluster(2) as cluster:
        nodes, folder = [psutil.Process(cluster.pid(node)) for node in range(2)], cluster.folder(0)
        cluster.freeze(1)
        assert folder.exists()
    assert all(map(is_gone, nodes))
    assert not folder.exists()


def test_a_node_that_cannot_start_says_why(cluster):
    with pytest.raises(UnavailableError, match="another node is using"):
        LocalCluster(2, data=cluster.folder(0).parent)
