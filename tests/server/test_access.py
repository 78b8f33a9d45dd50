"""Read-only and revoked clients, and what a server takes from its TLS folder on SIGHUP."""

import json
import shutil
import signal
import threading
from contextlib import ExitStack
from types import SimpleNamespace

import grpc
import numpy as np
import pytest
from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from certificates import TlsCluster, dial, new_cluster, redate
from harness import is_same, random_matrix
from sparseshare.client import Client, Policy, SparseShareError, UnavailableError
from sparseshare.client._cluster.certificates import add_client, renew, revoke
from sparseshare.client._cluster.trust import expiry_notices
from sparseshare.v1 import dealer_pb2
from sparseshare.v1 import storage_pb2 as pb
from sparseshare.v1.storage_pb2_grpc import StorageServiceStub
from sparseshare.v1.transport import read_credentials
from wire import PATIENCE, Code, Writing, eventually, held_open, refused

NODE, DEALER = 0, 2


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """Two nodes and a dealer that many tests share, each with clients of its own."""
    with TlsCluster(new_cluster(tmp_path_factory.mktemp("access") / "cluster", dealer=True)) as cluster:
        yield cluster


@pytest.fixture
def private(tmp_path):
    """Two nodes whose folders a test may spoil."""
    with TlsCluster(new_cluster(tmp_path / "cluster")) as cluster:
        yield cluster


@pytest.fixture
def connect():
    """A new connection to one server, with the certificate that the client has at this moment."""
    with ExitStack() as stack:

        def connected(cluster, client, server=NODE):
            credentials = read_credentials(cluster.folder / "clients" / client)
            channel = stack.enter_context(dial(cluster.endpoints[server], credentials))
            stub, health = StorageServiceStub(channel), HealthStub(channel)
            return SimpleNamespace(
                channel=channel,
                stub=stub,
                health=health,
                identify=lambda: stub.Identify(pb.IdentifyRequest()),
                is_served=lambda: health.Check(HealthCheckRequest()).status == HealthCheckResponse.SERVING,
            )

        yield connected


def forbidden(channel, service):
    """The service's methods that refuse this client for being read-only."""
    names = set()
    for method in service.methods:
        call = channel.stream_stream(f"/{service.full_name}/{method.name}")(iter([b""]))
        try:
            list(call)
        except grpc.RpcError:
            if call.code() == Code.PERMISSION_DENIED and "read-only" in call.details():
                names.add(method.name)
    return names


@pytest.mark.parametrize(
    ("server", "module", "writing"),
    [
        (NODE, pb, {"Store", "Prepare", "Revise", "Commit", "Assign", "Delete"}),
        (DEALER, dealer_pb2, {"Encode"}),
    ],
    ids=["node", "dealer"],
)
def test_a_read_only_client_is_refused_every_call_that_writes(
    secured, connect, name, server, module, writing
):
    (service,) = module.DESCRIPTOR.services_by_name.values()
    add_client(secured.folder, name, read_only=True)
    reader = connect(secured, name, server)
    assert forbidden(reader.channel, service) == writing
    assert forbidden(connect(secured, "owner", server).channel, service) == set()
    assert reader.is_served()
    assert next(reader.health.Watch(HealthCheckRequest())).status == HealthCheckResponse.SERVING
    assert service.full_name in ProtoReflectionDescriptorDatabase(reader.channel).get_services()

    renew(secured.folder)
    assert forbidden(connect(secured, name, server).channel, service) == writing


def test_a_read_only_client_reads_lists_verifies_and_multiplies(secured, name):
    matrix, vector = random_matrix(dtype="int64"), np.arange(50)
    with Client.from_config(secured.config) as owner:
        owner.put(name, matrix, Policy(compute=True, stragglers=0))
    with Client.from_config(add_client(secured.folder, name, read_only=True)) as reader:
        for write in (
            lambda: reader.delete(name),
            lambda: reader.put(f"{name}-new", matrix, Policy(stragglers=0)),
        ):
            with pytest.raises(SparseShareError, match="read-only"):
                write()
        assert is_same(reader.get(name), matrix)
        assert name in reader.list()
        assert reader.verify(name).ok
        assert is_same(reader.operator(name) @ vector, matrix @ vector)


def test_a_read_only_certificate_states_the_purpose_that_older_nodes_refuse(tmp_path):
    pem = add_client(new_cluster(tmp_path), "ann", read_only=True).with_name("cert.pem").read_bytes()
    purposes = x509.load_pem_x509_certificate(pem).extensions.get_extension_for_class(x509.ExtendedKeyUsage)
    assert ExtendedKeyUsageOID.SERVER_AUTH in purposes.value


@pytest.mark.parametrize("server", [NODE, DEALER], ids=["node", "dealer"])
def test_a_revocation_shuts_out_every_certificate_and_connection(secured, connect, name, server):
    add_client(secured.folder, name)
    before_renewal = connect(secured, name, server)
    renew(secured.folder)
    after_renewal, owner = connect(secured, name, server), connect(secured, "owner", server)
    watches = [each.health.Watch(HealthCheckRequest(), timeout=PATIENCE) for each in (after_renewal, owner)]
    assert [next(watch).status for watch in watches] == [HealthCheckResponse.SERVING] * 2
    revoke(secured.folder, name)
    assert before_renewal.is_served()

    assert name in secured.hang_up(server)
    for client in (before_renewal, after_renewal, connect(secured, name, server)):
        with refused(Code.UNAUTHENTICATED, "revoked"):
            client.is_served()
    with refused(Code.UNAUTHENTICATED, "revoked"):
        next(watches[0])
    assert owner.is_served()
    assert watches[1].is_active()
    assert "Traceback" not in secured.log(server)


@pytest.mark.long
def test_a_revocation_ends_streams_that_are_under_way(private, connect):
    add_client(private.folder, "ann")
    ann, owner, shares = connect(private, "ann"), connect(private, "owner"), private.data(NODE) / "shares"
    # Far more than gRPC buffers, so that the node is still sending when it hears of the revocation.
    large = Writing(owner, "large", matrix=random_matrix((2000, 2000), 0.5)).write()
    download = ann.stub.Retrieve(pb.RetrieveRequest(**large.key))
    next(download)
    (begin, *rest), resumed = Writing(ann, "late").upload(), threading.Event()

    def paused_upload():
        yield begin
        resumed.wait(PATIENCE)
        yield from rest

    upload = ann.stub.Store.future(paused_upload())
    with held_open(ann.stub.Store.future, Writing(ann, "idle").upload()[:1]) as idle:
        eventually(lambda: len(list(shares.iterdir())) == 3)
        revoke(private.folder, "ann")
        private.hang_up(NODE)
        resumed.set()
        for finish in (upload.result, lambda: list(download)):
            with refused(Code.UNAUTHENTICATED, "revoked"):
                finish()
        assert idle.code() == Code.CANCELLED
    eventually(lambda: len(list(shares.iterdir())) == 1)
    private.process(NODE).terminate()
    assert private.process(NODE).wait(PATIENCE) == 0


def test_a_revocation_is_taken_at_a_restart_and_the_sdk_names_it(private):
    config = add_client(private.folder, "ann", read_only=True)
    revoke(private.folder, "ann")
    for node in range(2):
        private.restart(node)
    with Client.from_config(config) as ann, pytest.raises(SparseShareError, match="revoked"):
        ann.list()
    with Client.from_config(private.config) as owner:
        assert owner.list() == []


@pytest.mark.long
def test_a_bad_list_keeps_the_old_one_and_stops_a_start(private, connect, tmp_path):
    path, other = private.tls(NODE) / "revoked.json", new_cluster(tmp_path / "other")
    revoke(other, "owner")
    for client in ("bob", "ann"):
        earlier = path.read_text() if path.exists() else None
        add_client(private.folder, client)
        revoke(private.folder, client)
    private.hang_up(NODE)
    good = json.loads(path.read_text())

    def assert_unchanged():
        assert connect(private, "owner").is_served()
        with refused(Code.UNAUTHENTICATED, "revoked"):
            connect(private, "ann").is_served()

    for spoil in (lambda: path.write_text(earlier), path.unlink):
        spoil()
        assert "a restart would let ann" in private.hang_up(NODE)
        assert_unchanged()
    bad_lists = [
        ("", "is damaged"),
        ("[]", "is damaged"),
        (json.dumps(good | {"format": 2}), "has format 2"),
        (json.dumps(good | {"clients": ["owner"]}), "was altered"),
        ((other / "authority" / "revoked.json").read_text(), "another cluster's authority"),
    ]
    for text, complaint in bad_lists:
        path.write_text(text)
        assert complaint in private.hang_up(NODE)
        assert_unchanged()
    with pytest.raises(UnavailableError, match="another cluster's authority"):
        private.restart(NODE)
    path.unlink()
    path.symlink_to("absent")
    with pytest.raises(UnavailableError, match="cannot read the revocation list"):
        private.restart(NODE)


def test_sighup_takes_a_renewed_certificate_and_no_bad_one(private, connect, tmp_path):
    def presented_end():
        notices = expiry_notices(private.settings, private.endpoints[:1])
        return notices[0].split("expires on ")[1][:10] if notices else None

    def copy_in(source, *files):
        for file in files:
            shutil.copy(source / file, private.tls(NODE))

    earlier, end = connect(private, "owner"), redate(private.folder, "servers/node-1", ends=5)
    assert earlier.is_served()
    assert end in private.hang_up(NODE)
    assert presented_end() == end

    foreign = new_cluster(tmp_path / "other") / "servers" / "node-1"
    for spoil, complaint in (
        (lambda: redate(private.folder, "servers/node-1", ends=-1), "the new one expired"),
        (lambda: copy_in(private.settings.tls, "cert.pem", "key.pem"), "not a server's"),
        (lambda: copy_in(foreign, "cert.pem"), "key.pem that match"),
        (lambda: copy_in(foreign, "key.pem"), "not issued by the authority"),
        (lambda: copy_in(foreign, "ca.pem"), "needs a restart"),
    ):
        spoil()
        assert complaint in private.hang_up(NODE)
        assert (presented_end(), connect(private, "owner").is_served()) == (end, True)

    add_client(private.folder, "ann")
    revoke(private.folder, "ann")
    assert "revoked clients: ann" in private.hang_up(NODE)

    renew(private.folder)
    assert "ERROR" not in private.hang_up(NODE)
    assert presented_end() is None
    assert earlier.is_served()
    assert connect(private, "owner").is_served()
    with (
        dial(private.endpoints[NODE], (private.settings.credentials()[0], None, None)) as anonymous,
        refused(Code.UNAVAILABLE),
    ):
        HealthStub(anonymous).Check(HealthCheckRequest())


def test_sighup_leaves_a_plaintext_node_running(launch):
    node = launch("node")
    node.process.send_signal(signal.SIGHUP)
    eventually(lambda: "SIGHUP" in node.log.read_text())
    assert node.identify().node_id
