import json
import os
from dataclasses import dataclass, replace

import pytest

from harness import random_matrix
from sparseshare.client import write_matrix
from sparseshare.client._cli import main
from sparseshare.client._cli.cluster_flags import ClusterFlags


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def empty_folder_and_no_cluster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in ("SPARSESHARE_NODES", "SPARSESHARE_CONFIG", "SPARSESHARE_LOCAL", "COLUMNS"):
        if variable in os.environ:
            monkeypatch.delenv(variable)


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, and checks its exit code."""

    def run(*arguments, code=0):
        capsys.readouterr()
        outcome = Outcome(main(list(map(str, arguments))), *capsys.readouterr())
        assert outcome.code == code, outcome.err
        return outcome

    return run


@pytest.fixture
def connected(cluster, monkeypatch, empty_folder_and_no_cluster):
    monkeypatch.setenv("SPARSESHARE_NODES", ",".join(cluster.addresses))
    settings = ClusterFlags._settings

    def patient(flags, *cluster):
        """A busy machine can stall its nodes for longer than the default time-out."""
        return settings(replace(flags, timeout=100) if flags.timeout is None else flags, *cluster)

    monkeypatch.setattr(ClusterFlags, "_settings", patient)


@pytest.fixture
def matrix(empty_folder_and_no_cluster):
    """A matrix that is also in m.npz."""
    written = random_matrix()
    write_matrix("m.npz", written)
    return written
