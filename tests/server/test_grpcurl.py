"""Runs the shell blocks of docs/grpc.md."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from harness import running
from sparseshare.client._cluster.certificates import create_cluster, server_folder
from sparseshare.client._settings import Endpoint
from sparseshare.core import optimize

PAGE = Path(__file__).parents[2] / "docs" / "grpc.md"


def blocks(language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", PAGE.read_text(), re.MULTILINE | re.DOTALL))


@pytest.fixture
def path_with_tools(tmp_path):
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
    if not shutil.which("jq", path=path) and (jaq := shutil.which("jaq", path=path)):
        (tmp_path / "jq").symlink_to(jaq)
    probe = subprocess.run(["sh", "-c", "grpcurl -version && jq -n 1"], env=os.environ | {"PATH": path})
    if probe.returncode:
        pytest.skip("grpcurl or jq does not run here")
    return path


@pytest.mark.long
def test_the_commands_on_the_page(path_with_tools, tmp_path, cluster, client, dealer):
    folder = tmp_path / "cluster"
    settings = create_cluster(folder, list(map(Endpoint, cluster.addresses)), None)
    options = ["--data", tmp_path / "data", "--tls", server_folder(folder, settings.nodes[0])]
    with running(tmp_path / "log", "node", *options) as address:
        variables = {"DEALER": dealer, "NODES": " ".join(cluster.addresses), "TLS_NODE": address}
        shell = subprocess.run(
            ["bash", "-euo", "pipefail", "-c", blocks("sh")],
            cwd=tmp_path,
            env=os.environ | variables | {"CLUSTER": str(folder), "PATH": path_with_tools},
            capture_output=True,
            text=True,
        )
    assert shell.returncode == 0, shell.stderr

    def written(file):
        return json.loads((tmp_path / file).read_text())

    assert "sparseshare.v1.DealerService\n" in shell.stdout
    assert "rpc Retrieve" in shell.stdout
    assert written("law.json")["p1"] == optimize(256, 0.95, 0.9, 0.9).p1
    decoded, shown = (tmp_path / "decoded.json").read_text(), blocks("json")
    assert list(map(json.loads, decoded.splitlines())) == list(map(json.loads, shown.splitlines()))
    assert written("data/node.json")["node_id"] in written("identity.json").values()

    expected = np.zeros((4, 6))
    expected[[0, 1, 3], [2, 5, 0]] = [1.5, -2, 42]
    assert np.array_equal(client.get("small", dense=True), expected)
    assert client.verify("small").ok
    client.delete("small")
