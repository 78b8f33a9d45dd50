"""The committed store opens in this version, and in a reader that knows only docs/format.md."""

import math
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from fixtures import format_1
from fixtures.format_1 import LABELS, MATRICES
from format import reader, slow_positions
from harness import Rig, described
from sparseshare.client import Client, Labels, NotFoundError, Policy

pytestmark = pytest.mark.filterwarnings("ignore::sparseshare.client.PrivacyWarning")
COMPUTED = [name for name, (_, policy) in MATRICES.items() if policy.compute]


def read_slowly(version):
    return version.contents["shape"], version.contents["dtype"], version.entries()


def copy_of_store(tmp_path_factory):
    return shutil.copytree(format_1.STORE, tmp_path_factory.mktemp("fixture") / "store")


@pytest.fixture(scope="module")
def old_cluster(tmp_path_factory):
    with Rig(format_1.NODES, data=copy_of_store(tmp_path_factory)) as rig:
        yield rig


@pytest.fixture(scope="module")
def old_client(old_cluster):
    with Client(old_cluster.addresses[::-1]) as client:
        yield client


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    return sorted(copy_of_store(tmp_path_factory).iterdir())


def test_nodes_serve_every_matrix_with_its_labels(old_client):
    assert old_client.list() == sorted(MATRICES)
    for name, (matrix, _) in MATRICES.items():
        assert described(old_client.get(name)) == described(matrix), name
        assert old_client.labels(name) == LABELS.get(name, Labels()), name
        assert old_client.info(name).nonzeros == len(described(matrix)[2]), name
    with pytest.raises(NotFoundError):
        old_client.get(format_1.DELETED)


def test_nodes_multiply(old_client):
    for name in COMPUTED:
        matrix, operator = MATRICES[name][0].astype("float64"), old_client.operator(name)
        x, u = np.arange(17) - 5, np.arange(23) - 9
        assert operator @ x == pytest.approx(matrix @ x, abs=1e-5), name
        assert operator.T @ u == pytest.approx(matrix.T @ u, abs=1e-5), name


@pytest.mark.long
def test_the_store_verifies_and_can_be_repaired_again(old_cluster, old_client):
    report = old_client.verify()
    assert (report.problems, sorted(report.checked)) == ((), sorted(MATRICES))
    for name in ("masked", "packed"):
        old_cluster.rot(format_1.REPLACED, name)
    assert {problem.name for problem in old_client.repair().repaired} == {"masked", "packed"}
    assert old_client.verify().ok


@pytest.mark.parametrize("lost", [None, *range(format_1.NODES)])
def test_the_page_suffices_to_read_the_store(folders, lost):
    versions = reader.read_store(folder for node, folder in enumerate(folders) if node != lost)
    assert versions.pop(format_1.DELETED).contents is None
    assert versions.keys() == MATRICES.keys()
    for name, version in versions.items():
        assert read_slowly(version) == described(MATRICES[name][0]), name
        assert version.nonzeros == len(version.entries()), name
        assert Labels(**version.labels() or {}) == LABELS.get(name, Labels()), name
    assert list(versions["masked"].assignments.values()) == [format_1.REPLACED]


@pytest.mark.parametrize("name", COMPUTED)
def test_the_page_gives_the_words_that_nodes_multiply(folders, name):
    version = reader.read_store(folders)[name]
    dtype, table = np.dtype(version.contents["dtype"]), version.table("<qdddd")
    for block, (exponent, *bounds) in zip(version.blocks(*version.segments), table, strict=True):
        words = np.zeros(version.contents["shape"], "int64")
        for at, entry in block.items():
            words.flat[at] = int.from_bytes(entry[-1], "little", signed=True)
            value = np.frombuffer(entry[0], dtype)[0].item()
            assert words.flat[at] == round(Fraction(value) * Fraction(2) ** exponent)
        sums = [sizes.sum(axis).max() for sizes in (abs(words), words != 0) for axis in (1, 0)]
        assert all(found <= bound for found, bound in zip(sums, bounds, strict=True))


@pytest.mark.long
def test_the_page_suffices_for_what_is_too_large_to_commit(cluster, client, name):
    import dask.array

    crowded = sparse.csr_array(np.full((1, 160_000), 1 + 2j))
    crowded.resize(400, 200_000)
    long = format_1.dense((300, 250), "float64")
    full = format_1.dense((3, 50_000), "int16", every=1)
    cases = {
        "pieces": (crowded, None, Policy(decoys=0.1)),
        "stripes": (long, None, Policy(scheme="ramp")),
        "records": (full, None, Policy(scheme="packed")),
        **{
            f"{scheme} runs": (long[:30], dask.array.from_array(long[:30], (11, -1)), Policy(scheme=scheme))
            for scheme in ("sparse", "ramp", "packed")
        },
    }
    read = {}
    for case, (matrix, given, policy) in cases.items():
        client.put(name + case, matrix if given is None else given, policy, require_all=True)
        read[case] = reader.read_name(map(cluster.folder, range(4)), name + case)
        assert read_slowly(read[case]) == described(matrix), case
    assert max(piece for *_, piece in read["pieces"].chunks) > 0
    assert read["stripes"].segments[0].runs == [[0, math.ceil(long.nbytes / 2**19), 300]]
    assert len(read["records"].table("<QQ")) > 1
    assert len(read["packed runs"].segments[0].runs) > 1
    hints = [read["stripes"].derive(f"address {address}")[:8].hex() for address in cluster.addresses]
    assert read["stripes"].manifest["address_hints"] == hints


def test_the_example_on_the_page():
    assert slow_positions.encode([0, 3, 4, 17], 20) == (False, 2, b"\x00\x02", b"\x47")


def test_the_slow_reader_loads_nothing_of_sparseshare():
    code = "import sys, format.reader; sys.exit('sparseshare' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2]).returncode == 0
