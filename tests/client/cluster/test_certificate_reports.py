"""What the SDK says of certificates."""

import numpy as np
import pytest

from certificates import TlsCluster, new_cluster, redate
from harness import is_same, random_matrix
from sparseshare.client import Client, InvalidInputError, Policy, SparseShareWarning, UnavailableError
from sparseshare.client._cluster.certificates import add_client


def test_status_names_an_expired_certificate_and_warns_of_one_that_soon_will_be(tmp_path):
    folder = new_cluster(tmp_path / "cluster", nodes=3)
    expired, soon = redate(folder, "servers/node-1", ends=-2), redate(folder, "servers/node-2", ends=29)
    redate(folder, "servers/node-3", ends=31)
    with TlsCluster(folder) as servers:
        with Client.from_config(servers.config) as client, pytest.warns(SparseShareWarning) as told:
            status = client.status()
        assert f"certificate expired on {expired}" in status.nodes[0].error
        (notice,) = status.notices
        assert f"{servers.endpoints[1].address} expires on {soon}" in notice == str(told[0].message)

        redate(folder, "clients/owner", ends=-1)
        with pytest.raises(UnavailableError, match="this client's certificate expired"):
            Client.from_config(servers.config).list()


def test_a_read_only_client_reads_verifies_and_multiplies_and_is_told_why_it_cannot_write(tmp_path):
    folder, matrix = new_cluster(tmp_path / "cluster", nodes=4), random_matrix(dtype="int64")
    config = add_client(folder, "reader", read_only=True)
    with TlsCluster(folder) as servers, Client.from_config(config) as reader:
        Client.from_config(servers.config).put("a", matrix, Policy(compute=True))
        assert (reader.list(), reader.verify().ok, reader.status().ok) == (["a"], True, True)
        assert is_same(reader.operator("a") @ np.arange(50), matrix @ np.arange(50))
        for write in (lambda: reader.put("b", matrix), lambda: reader.delete("a")):
            with pytest.raises(InvalidInputError, match="read-only"):
                write()
        assert is_same(reader.get("a"), matrix)
