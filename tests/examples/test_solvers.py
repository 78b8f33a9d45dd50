"""The solver examples, run as scripts."""

import re
import runpy
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from harness import random_matrix
from sparseshare.client import Client, Labels, write_matrix

EXAMPLES = Path(__file__).parents[2] / "examples"
SOLVERS = ["logistic_regression", "truncated_svd", "pagerank"]

pytestmark = pytest.mark.filterwarnings("ignore::sparseshare.client._files.ReadingWarning")


@pytest.fixture
def example(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.syspath_prepend(EXAMPLES)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.fixture
def file(tmp_path):
    matrix = random_matrix((40, 40))
    write_matrix(tmp_path / "data.svm", matrix, Labels(row_data={"target": np.arange(40) % 3}))
    return tmp_path / "data.svm"


@pytest.fixture
def shared_nodes(cluster, client, monkeypatch):
    """Spares an example the start of its own nodes. These must outlive it, so it cannot stop them."""
    monkeypatch.setattr(cluster, "kill", lambda node: None)
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr("solver_setup.LocalCluster", lambda nodes: nullcontext(cluster))
    yield
    client.delete("example")


def compared(title, output):
    return tuple(map(float, re.search(rf"^{title} +(\S+) +(\S+)$", output, re.MULTILINE).groups()))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.long
def test_on_generated_data(example, solver):
    assert example(solver).endswith("The two runs agree.\n")


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.long
def test_on_a_file(example, solver, file, shared_nodes):
    output = example(solver, file)
    assert "Stored 40 x 40" in output
    assert output.endswith("The two runs agree.\n")


@pytest.mark.parametrize("solver", SOLVERS)
def test_wrong_products_are_noticed(example, solver, file, shared_nodes, monkeypatch):
    def of_another_matrix(client, name):
        return aslinearoperator(client.get(name) + sparse.eye_array(40))

    monkeypatch.setattr(Client, "operator", of_another_matrix)
    with pytest.raises(SystemExit, match="disagree"):
        example(solver, file)


@pytest.mark.parametrize(
    ("solver", "cause"),
    [("logistic_regression", "targets"), ("truncated_svd", "two rows"), ("pagerank", "square")],
)
def test_an_unsuitable_file_gets_a_message(example, solver, cause, tmp_path):
    np.save(tmp_path / "row.npy", np.ones((1, 3)))
    with pytest.raises(SystemExit, match=cause):
        example(solver, tmp_path / "row.npy")
    with pytest.raises(SystemExit, match="absent"):
        example(solver, tmp_path / "absent.npy")


@pytest.mark.long
def test_agaricus_reaches_the_plain_accuracy_with_a_node_killed_halfway(example, samples):
    output = example("logistic_regression", samples / "real" / "agaricus.train.svm")
    killed_at = int(re.search(r"Killed a node after step (\d+)", output)[1])
    assert 0.3 < killed_at / compared("Steps", output)[1] < 0.7
    plain, private = compared("Training accuracy", output)
    assert private == plain > 0.98
