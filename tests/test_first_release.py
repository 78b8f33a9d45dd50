"""This checkout beside the programs of the first release, taken from git."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from harness import Rig, running
from sparseshare.client import Client, Policy, SparseShareError

FIRST_RELEASE = "01f941e"
PACKAGES = ("protos", "core", "server", "client")
MATRIX = np.tri(40, 30, -20) * 0.37
PRELUDE = """
import sys, numpy as np
from sparseshare import client as sdk
from sparseshare.client import *
assert "first-release" in sdk.__file__
A, dealer = np.tri(40, 30, -20) * 0.37, sys.argv[1]
client = Client(sys.argv[2:], timeout=100)
"""


@pytest.fixture(scope="module")
def old_path(tmp_path_factory):
    command = ["git", "-C", Path(__file__).parents[1], "archive", FIRST_RELEASE, *PACKAGES]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this is no clone with {FIRST_RELEASE}")
    folder = tmp_path_factory.mktemp("first-release")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return os.pathsep.join(str(folder / each) for each in PACKAGES)


@pytest.fixture
def run_old(old_path, cluster, dealer):
    def run(script):
        command = [sys.executable, "-c", PRELUDE + script, dealer, *cluster.addresses]
        ran = subprocess.run(
            command, env=os.environ | {"PYTHONPATH": old_path}, capture_output=True, text=True
        )
        assert ran.returncode == 0, ran.stderr

    return run


def test_an_old_client_works_with_new_nodes_and_a_new_dealer(run_old, cluster, client, name):
    run_old(f"""
for how, writer in (("direct", client), ("dealt", Client(sys.argv[2:], dealer=dealer, timeout=100))):
    for policy in (Policy(compute=True), Policy(scheme="packed")):
        name = "{name}" + how + policy.scheme
        writer.put(name, A, policy, labels=Labels(range(40)))
        assert np.array_equal(client.get(name, dense=True), A) and client.verify(name).ok
    X = client.operator("{name}" + how + "sparse")
    assert np.allclose(X @ np.ones(30), A.sum(1)) and np.allclose(X.T @ np.ones(40), A.sum(0))
client.delete("{name}dealtpacked")
""")
    operator, x = client.operator(name + "directsparse"), np.linspace(-1, 1, 30)
    assert not operator.verified
    assert abs(operator @ x - MATRIX @ x).max() <= operator.error_bound(x) < 1e-7
    cluster.rot(0, name + "directpacked")
    assert client.repair(name + "directpacked").repaired
    client.delete(name + "dealtsparse")
    client.put(name, MATRIX)
    run_old(f"""
assert client.verify("{name}directpacked").ok
for name, words in (("{name}dealtsparse", "no matrix"), ("{name}", "upgrade")):
    try:
        client.get(name)
    except SparseShareError as error:
        assert words in str(error), error
    else:
        raise AssertionError(name)
""")


def test_a_new_client_reads_from_old_nodes_and_says_to_upgrade_them(old_path, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", old_path)
        rig = Rig(4)
        script = PRELUDE + "client.put('old', A, Policy(compute=True))\n"
        script += "client.put('striped', np.ones((900, 1000)), Policy(scheme='ramp'))"
        subprocess.run([sys.executable, "-c", script, "", *rig.addresses], check=True)
    with rig, Client(rig.addresses, timeout=100) as client:
        assert np.array_equal(client.get("old", dense=True), MATRIX)
        assert client.operator("old") @ np.ones(30) == pytest.approx(MATRIX.sum(1))
        rig.rot(0, "striped")
        assert client.repair("striped").repaired  # New nodes would get its many chunks in batches.
        with pytest.raises(SparseShareError, match=f"{rig.addresses[0]}.*upgrade"):
            client.put("new", MATRIX)
        assert not any(rig.files(node, "new") for node in range(4))
        for node in range(4):
            rig.restart(node)
        client.put("new", MATRIX)
        assert client.verify().checked == ("new", "old", "striped")


def test_an_old_dealer_is_named_before_a_share_is_sent(old_path, cluster, tap, tmp_path, monkeypatch, name):
    taps, _ = tap(cluster.addresses)
    monkeypatch.setenv("PYTHONPATH", old_path)
    with (
        running(tmp_path / "log", "dealer") as dealer,
        pytest.raises(SparseShareError, match=r"dealer .* upgrade"),
    ):
        Client([each.address for each in taps], dealer=dealer, timeout=100).put(name, MATRIX, Policy())
    assert not any(each.chunks() for each in taps)
