"""Objects that the first release pickled. The fixtures are never made again."""

import pickle
from pathlib import Path

from sparseshare.client import Client, Labels, Policy

PICKLES = Path(__file__).parents[1] / "fixtures" / "pickles-1"


def load(name):
    return pickle.loads((PICKLES / f"{name}.pickle").read_bytes())


def test_a_client_loads():
    expected = Client(["127.0.0.1:7001", "127.0.0.1:7002"], dealer="127.0.0.1:7000", timeout=9)
    assert load("client").__getstate__() == expected.__getstate__()


def test_a_policy_loads():
    assert load("policy") == Policy(decoys=2, compute=True, shuffle=True)


def test_labels_load():
    assert load("labels") == Labels(["ann", "bob"], None, {"target": [1, -1]})
