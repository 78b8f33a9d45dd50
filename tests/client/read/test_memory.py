"""Results that do not fit in memory."""

import gc
import math
import pickle
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from harness import is_same, random_matrix
from sparseshare.client import InvalidInputError, Policy, SparseShareError
from sparseshare.client._read import memory
from sparseshare.client._read.machine import memory_left
from sparseshare.core.util.sizes import parse_size

MATRIX = random_matrix((1000, 1000), 0.1)
TOP_HEAVY = sparse.vstack([MATRIX, sparse.csr_array((99_000, 1000))], format="csr")
TALL = sparse.coo_array(([1.5], ([3], [1])), shape=(2**28, 2))
LIMITED = """
import resource, sys, psutil
from sparseshare.client import Client
from sparseshare.client import SparseShareError
from sparseshare.client._cli import main

name, *addresses = sys.argv[1:]
client = Client(addresses, timeout=100)
client.get(name, rows=slice(0, 9))
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**30,) * 2)
"""


@pytest.fixture
def leave(monkeypatch):
    """Pretends that the machine has so many bytes left. Every allocation still succeeds, as on Linux."""
    monkeypatch.setattr(memory, "_NOT_WORTH_ASKING", 0)
    return lambda size: monkeypatch.setattr(memory, "memory_left", lambda: size)


def refusal(read):
    with pytest.raises(MemoryError) as caught:
        read()
    assert isinstance(caught.value, SparseShareError)
    assert "rows=" in str(caught.value)
    assert "get_blocks" in str(caught.value)
    return caught.value


def needed(error):
    return parse_size(re.search(r"needs (?:about|at least) ([\d.]+ \w+)", str(error))[1])


def limited(cluster, name, program):
    command = [sys.executable, "-c", LIMITED + program, name, *cluster.addresses]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("matrix", "policy", "options", "size"),
    [
        (MATRIX, Policy(), {}, 1.2e6),
        (MATRIX, Policy(scheme="packed"), {"rows": slice(500)}, 0.6e6),
        (MATRIX, Policy(scheme="ramp"), {"dtype": "complex128"}, 2e6),
        (MATRIX, Policy(shuffle=True), {}, 4e6),
        (MATRIX, Policy(), {"dense": True}, 8e6),
        (MATRIX.toarray().astype("float16"), Policy(), {}, 2e6),
        (MATRIX.toarray().reshape(100, 100, 100), Policy(), {}, 4e6),
        (MATRIX.toarray().ravel(), Policy(), {}, 1.6e6),
        (sparse.coo_array((10**6, 2)), Policy(), {}, 12e6),
    ],
    ids=["sparse", "rows", "widened", "shuffled", "dense", "half", "3 axes", "1 axis", "empty rows"],
)
def test_a_read_is_refused_before_it_starts(cluster, tap, leave, name, matrix, policy, options, size):
    taps, client = tap(cluster.addresses)
    client.put(name, matrix, policy)
    leave(0.9 * size)
    error = refusal(lambda: client.get(name, **options))
    assert needed(error) == pytest.approx(size, rel=0.03)
    assert not any(each.sent("Retrieve") for each in taps)
    assert isinstance(error, InvalidInputError) == ("dense" in options or matrix.dtype == "float16")
    assert ("float32" in str(error)) == (matrix.dtype == "float16")
    assert repr(pickle.loads(pickle.dumps(error))) == repr(error)
    assert type(type(error).__new__(type(error))) is type(error)  # As Dask rebuilds a worker's error.
    leave(1.2 * size)
    assert client.get(name, **options).shape[1:] == matrix.shape[1:]


@pytest.mark.parametrize("shuffle", [False, True])
def test_rows_denser_than_the_average_are_refused_as_they_come(client, leave, name, shuffle):
    client.put(name, TOP_HEAVY, Policy(shuffle=shuffle))
    leave(500_000)
    error = refusal(lambda: client.get(name, rows=slice(1000)))
    assert "at least" in str(error)
    assert 400_000 < needed(error) <= 4e6
    assert is_same(client.get(name, rows=slice(100)), MATRIX[:100])


def test_a_refusal_holds_nothing_of_the_result(client, leave, name):
    """Its handler may well go on to read blocks."""
    client.put(name, TOP_HEAVY)
    leave(1_000_000)
    tracemalloc.start()
    try:
        error = refusal(lambda: client.get(name, rows=slice(1000)))
        gc.collect()
        arrays = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, "*/assembly.py")])
    finally:
        tracemalloc.stop()
    assert "at least" in str(error)
    assert sum(trace.size for trace in arrays.traces) < 100_000


@pytest.mark.parametrize("dense", [False, True])
def test_too_large_a_block_names_block_rows(client, leave, name, dense):
    client.put(name, MATRIX)
    leave(500_000)
    for read in (
        lambda: next(client.get_blocks(name, block_rows=900, dense=dense)),
        lambda: client.get_dask(name, block_rows=900, dense=dense).compute(),
    ):
        assert re.search(r"00 × 1,000.*smaller block_rows", str(refusal(read)))
    assert sum(block.shape[0] for block in client.get_blocks(name, block_rows=50, dense=dense)) == 1000


def test_a_dense_result_beyond_any_address_space(client, name):
    client.put(name, sparse.coo_array((2**40, 2**22)))
    assert isinstance(refusal(lambda: client.get(name, dense=True)), InvalidInputError)


@pytest.mark.parametrize(
    ("read", "size"),
    [("get(name)", "3.2"), ("get(name, dense=True)", "4.3"), ("get_blocks(name, block_rows=2**28)", "3.2")],
)
def test_an_allocation_that_fails_is_explained(cluster, client, name, read, size):
    client.put(name, TALL)
    handler = "except MemoryError as error:\n    print(isinstance(error, SparseShareError), error)"
    ran = limited(cluster, name, f"try:\n    list(client.{read})\n{handler}")
    assert re.match(rf"True reading 268,435,456 × 2 .* needs about {size} GB.*get_blocks", ran.stdout), ran


def test_the_command_line_names_its_flag(cluster, client, name, tmp_path):
    client.put(name, TALL)
    arguments = ["get", name, "-o", str(tmp_path / "a.npz"), "--nodes", ",".join(cluster.addresses)]
    ran = limited(cluster, name, f"sys.argv[1:] = {arguments}\nsys.exit(main())")
    assert ran.returncode == 1
    assert re.fullmatch(r"error: .*needs about 3.2 GB.*--rows.*\n", ran.stderr)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("group", "limits", "kibibytes"),
    [
        ("0::/", {}, 1000 + 200),
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": 300}, 300 + 200),
        ("0::/", {"memory.max": 300, "memory.swap.max": 0}, 300),
        ("0::/../elsewhere", {"memory.max": 300}, 1000 + 200),
        ("4:memory:/unseen\n0::/", {"memory/memory.limit_in_bytes": 400}, 400 + 200),
        ("4:memory:/a", {"memory/a/memory.memsw.limit_in_bytes": 450}, 450),
        ("4:memory:/", {"memory/memory.limit_in_bytes": 2**53 - 4}, 1000 + 200),
    ],
)
def test_what_is_left_of_a_machine_or_a_control_group(tmp_path, group, limits, kibibytes):
    assert memory_left(tmp_path) == math.inf
    files = {
        "proc/meminfo": "MemTotal:  1000 kB\nMemFree:  1 kB\nSwapTotal:  200 kB",
        "proc/self/status": "Name:\tpython\nRssAnon:\t  50 kB",
        "proc/self/cgroup": group,
    }
    files |= {f"sys/fs/cgroup/{path}": size if size == "max" else size << 10 for path, size in limits.items()}
    for path, text in files.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{text}\n")
    assert memory_left(tmp_path) == 1024 * (kibibytes - 50)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux says")
def test_memory_in_use_is_not_left():
    before, held = memory_left(), np.ones(1 << 24)
    assert before - memory_left() == pytest.approx(held.nbytes, rel=0.5)
