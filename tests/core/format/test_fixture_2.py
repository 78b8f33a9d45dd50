"""The committed store in format 2 opens, in this version and in a reader that knows only docs/format.md."""

import shutil

import numpy as np
import pandas as pd
import pytest

from fixtures import format_2
from fixtures.format_2 import GROWN, MATRICES
from format import reader
from harness import Rig, described
from sparseshare.client import Client, Labels

pytestmark = pytest.mark.filterwarnings("error::sparseshare.client.SparseShareWarning")


@pytest.fixture
def store(tmp_path):
    return shutil.copytree(format_2.STORE, tmp_path / "store")


def test_nodes_serve_multiply_repair_and_append(store):
    with Rig(format_2.NODES, data=store) as rig, Client(rig.addresses[::-1], timeout=100) as client:
        assert client.list() == sorted([*MATRICES, "frame"])
        pd.testing.assert_frame_equal(client.get_frame("frame"), format_2.FRAME)
        for name, (matrix, policy) in MATRICES.items():
            assert described(client.get(name)) == described(matrix), name
            assert client.labels(name) == (format_2.labels() if name in GROWN else Labels()), name
            if policy.compute:
                operator, plain = client.operator(name), matrix.astype("float64")
                for stored, local in ((operator, plain), (operator.T, plain.T)):
                    x = np.linspace(1, 2, local.shape[1])
                    assert stored @ x == pytest.approx(local @ x, rel=1e-6, abs=1e-5), name
                assert operator.verified
        for name in GROWN:
            rig.rot(0, name)
        assert {problem.name for problem in client.repair().repaired} == set(GROWN)
        assert client.append("compacted", MATRICES["compacted"][0], format_2.labels()).shape == (46, 17)
        assert client.verify().ok


def test_the_page_suffices_to_read_the_store(store):
    versions = reader.read_store(sorted(store.iterdir()))
    assert versions[format_2.DELETED].contents is None
    for name, (matrix, _) in MATRICES.items():
        version = versions[name]
        assert (version.contents["shape"], version.contents["dtype"], version.entries()) == described(
            matrix
        ), name
    assert [len(versions[name].segments) for name in GROWN] == [3, 3, 2, 2]
    assert Labels(**versions["compacted"].labels()) == format_2.labels()
