"""Privacy rule 7, for nodes and for the dealer."""

import shutil
import socket
import stat
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import grpc
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.x509.oid import ExtendedKeyUsageOID
from grpc_health.v1 import health_pb2, health_pb2_grpc

from harness import NO_PROXY, is_same, random_matrix, running
from sparseshare.client import AlreadyExistsError, Client, InvalidInputError, Policy, UnavailableError
from sparseshare.client._cluster.authority import Authority
from sparseshare.client._cluster.certificates import add_client, create_cluster, renew, server_folder
from sparseshare.client._settings import endpoints
from sparseshare.v1.transport import read_credentials

PLACEHOLDERS = [f"127.0.0.1:{port}" for port in range(1, 6)]


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """The folder of a cluster with mutual TLS, and the addresses of its four nodes and its dealer."""
    folder = tmp_path_factory.mktemp("tls") / "cluster"
    settings = create_cluster(folder, endpoints(PLACEHOLDERS[:4]), PLACEHOLDERS[4])
    config, addresses = (folder / "cluster.toml").read_text(), []
    with ExitStack() as stack:
        for i, server in enumerate([*settings.nodes, settings.dealer]):
            role = ["dealer"] if server == settings.dealer else ["node", "--data", folder.parent / str(i)]
            addresses.append(
                stack.enter_context(
                    running(folder.parent / "log", *role, "--tls", server_folder(folder, server))
                )
            )
            config = config.replace(f'"{server.address}"', f'"{addresses[-1]}"')
        (folder / "cluster.toml").write_text(config)
        yield folder, addresses


def is_admitted(address, authority, key=None, certificate=None):
    credentials = authority and grpc.ssl_channel_credentials(authority, key, certificate)
    dial = (
        grpc.secure_channel(address, credentials, NO_PROXY)
        if authority
        else grpc.insecure_channel(address, NO_PROXY)
    )
    with dial as channel:
        try:
            health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=30)
        except grpc.RpcError:
            return False
    return True


def test_the_owner_stores_reads_and_multiplies(secured, name):
    matrix = random_matrix(dtype="int64")
    with Client.from_config(secured[0] / "cluster.toml") as client:
        client.put(name, matrix, Policy(compute=True))
        assert is_same(client.get(name), matrix)
        assert is_same(client.operator(name) @ matrix[[0]].toarray().T, matrix @ matrix[[0]].toarray().T)


def test_a_server_s_certificate_that_tls_would_let_in_is_refused(secured):
    """Another tool may issue one with no purpose, or with both."""
    folder, (address, *_) = secured
    authority, key, pem = read_credentials(folder / "servers" / "node-2")
    old, signer = x509.load_pem_x509_certificate(pem), Authority.read(folder / "authority").key

    def gets_in(*purposes):
        dates = old.not_valid_before_utc, old.not_valid_after_utc
        builder = x509.CertificateBuilder(
            old.issuer, old.subject, old.public_key(), old.serial_number, *dates
        )
        if purposes:
            builder = builder.add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
        signed = builder.sign(signer, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
        return is_admitted(address, authority, key, signed)

    assert gets_in(ExtendedKeyUsageOID.CLIENT_AUTH)
    assert not gets_in()
    assert not gets_in(ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH)


@pytest.mark.parametrize("server", [0, 4], ids=["node", "dealer"])
def test_only_a_client_certificate_of_this_cluster_gets_in(secured, tmp_path, server):
    folder, address = secured[0], secured[1][server]
    authority, *owner = read_credentials(folder / "clients" / "owner")
    create_cluster(tmp_path, endpoints(PLACEHOLDERS), None)
    assert is_admitted(address, authority, *owner)
    assert not is_admitted(address, None)
    assert not is_admitted(address, authority)
    assert not is_admitted(address, authority, *read_credentials(tmp_path / "clients" / "owner")[1:])
    for own in ("node-1", "node-2", "dealer"):
        assert not is_admitted(address, authority, *read_credentials(folder / "servers" / own)[1:])


def test_the_sdk_explains_a_refusal(secured):
    folder, addresses = secured
    for options in ({}, {"tls": folder / "servers" / "node-1"}):
        with (
            Client(addresses[:4], **options) as client,
            pytest.raises(UnavailableError, match=r"certificate|TLS"),
        ):
            client.list()


def test_one_node_cannot_pose_as_another(secured):
    folder, addresses = secured
    swapped = (folder / "cluster.toml").read_text().replace("node-1.", "node-9.")
    (folder / "swapped.toml").write_text(swapped)
    with Client.from_config(folder / "swapped.toml") as client:
        assert [node.address for node in client.status().nodes if node.error] == addresses[:1]


def test_added_and_renewed_clients_get_in(secured, tmp_path):
    folder = Path(shutil.copytree(secured[0], tmp_path / "copy"))
    config = add_client(folder, "second")
    before = (config.parent / "cert.pem").read_bytes()
    for step in (lambda: None, lambda: renew(folder)):
        step()
        with Client.from_config(config) as client:
            assert all(node.error is None for node in client.status().nodes)
    assert (config.parent / "cert.pem").read_bytes() != before
    with pytest.raises(AlreadyExistsError):
        create_cluster(folder, endpoints(PLACEHOLDERS), None)
    with pytest.raises(InvalidInputError):
        add_client(folder, "../escape")


def test_every_file_is_private(secured):
    paths = [secured[0], *(path for path in secured[0].rglob("*") if path.name != "swapped.toml")]
    assert {stat.S_IMODE(path.stat().st_mode) for path in paths} == {0o600, 0o700}


def test_plaintext_off_loopback_needs_a_flag(tmp_path):
    # Neither end gets as far as a socket.
    remote = ["one.invalid:1", "two.invalid:1"]
    for addresses, dealer in ((remote, None), (PLACEHOLDERS, remote[0])):
        with pytest.raises(InvalidInputError, match="insecure=True"):
            Client(addresses, dealer=dealer)
    assert "one.invalid" in repr(Client(remote, insecure=True))
    for role in (["dealer"], ["node", "--data", tmp_path / "data"]):
        command = [sys.executable, "-m", "sparseshare.server", *role, "--listen", remote[0]]
        refused = subprocess.run(command, capture_output=True, text=True)
        assert (refused.returncode, "--insecure" in refused.stderr) == (1, True)


def test_a_proxy_does_not_capture_loopback(cluster, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        for variable in ("grpc_proxy", "http_proxy", "https_proxy"):
            monkeypatch.setenv(variable, f"http://127.0.0.1:{mute.getsockname()[1]}")
        with Client(cluster.addresses) as client:
            assert all(node.error is None for node in client.status().nodes)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_is_read_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "c.toml").write_text('# é\r\nnodes = ["localhost:1", "[::1]:2"]\r\n', encoding)
    assert repr(Client.from_config(tmp_path / "c.toml")) == "Client(['localhost:1', '[::1]:2'])"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('nodes = ["localhost:1", "localhost:2"]\ntsl = "x"', "unknown key 'tsl'"),
        ('nodes = ["localhost:1", "localhost:2"]\ninsecure = "no"', "insecure cannot be a str"),
        ('nodes = ["localhost:1", "localhost:2"]\ntls = "absent"', "needs ca.pem"),
        ('nodes = ["localhost", "localhost:2"]', "HOST:PORT"),
        ("\nnodes = [,", "line 2"),
        ("", "2 to 128 nodes"),
    ],
)
def test_a_bad_config_is_explained(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InvalidInputError, match=message):
        Client.from_config(tmp_path / "c.toml")
