"""A bad certificate is named as such, and one that will expire is announced."""

import shutil
import socket
from dataclasses import replace

import grpc
import pytest

from certificates import PATIENCE, TlsCluster, dial, new_cluster, redate
from sparseshare.client._cluster.certificates import add_client
from sparseshare.client._cluster.trust import expiry_notices, explain_refusal
from sparseshare.client._settings import Endpoint
from sparseshare.v1.storage_pb2 import IdentifyRequest
from sparseshare.v1.storage_pb2_grpc import StorageServiceStub
from sparseshare.v1.transport import read_credentials

GOOD, EXPIRED, EARLY, FOREIGN, POSING, EXPIRING, DEALER = range(7)
RENEW = "run `sparseshare init --renew`"


@pytest.fixture(scope="module")
def flawed(tmp_path_factory):
    """A cluster with a server for each flaw. `ends` has the last days of their certificates."""
    root = tmp_path_factory.mktemp("trust")
    folder, other = new_cluster(root / "cluster", 6, dealer=True), new_cluster(root / "other")
    ends = {
        EXPIRED: redate(folder, "servers/node-2", ends=-2),
        EARLY: redate(folder, "servers/node-3", begins=2, ends=99),
        EXPIRING: redate(folder, "servers/node-6", ends=29),
        DEALER: redate(folder, "servers/dealer", ends=3),
    }
    redate(folder, "servers/node-1", ends=31)
    reader = add_client(folder, "node-5.sparseshare.internal", read_only=True).parent
    for source, target in ((other / "servers" / "node-1", "node-4"), (reader, "node-5")):
        shutil.copytree(source, folder / "servers" / target, dirs_exist_ok=True)
    with TlsCluster(folder) as cluster:
        cluster.ends, cluster.other, cluster.owner = ends, other, cluster.settings.credentials()
        yield cluster


@pytest.fixture
def copy(flawed, tmp_path):
    """A copy of the cluster's folder, in which a test may spoil the client's certificate."""
    return shutil.copytree(flawed.folder, tmp_path / "copy")


def refusal(endpoint, credentials):
    """gRPC's text for a call that must fail."""
    with dial(endpoint, credentials) as channel, pytest.raises(grpc.RpcError) as caught:
        StorageServiceStub(channel).Identify(IdentifyRequest(), timeout=PATIENCE)
    assert caught.value.code() == grpc.StatusCode.UNAVAILABLE
    return caught.value.details()


def explained(endpoint, credentials):
    return explain_refusal(endpoint, credentials, refusal(endpoint, credentials), PATIENCE)


def test_a_servers_flaw_is_named(flawed):
    def reason(server):
        return explained(flawed.endpoints[server], flawed.owner)

    assert reason(EXPIRED) == f"its certificate expired on {flawed.ends[EXPIRED]}: {RENEW}"
    assert reason(EARLY).startswith("its certificate is not yet valid")
    assert reason(EARLY).endswith("check the clocks")
    assert reason(FOREIGN).startswith("its certificate is foreign")
    assert f"its certificate expired on {flawed.ends[EXPIRED]}" in flawed.log(EXPIRED)


def test_a_read_only_client_cannot_pose_as_the_node_that_it_is_named_after(flawed):
    for name in ("node-5.sparseshare.internal", None):
        endpoint = replace(flawed.endpoints[POSING], name=name)
        assert explained(endpoint, flawed.owner).startswith("its certificate is a client's")


def test_a_wrong_name_is_shown_beside_the_right_one(flawed):
    reason = explained(replace(flawed.endpoints[GOOD], name="node-9.sparseshare.internal"), flawed.owner)
    assert reason.endswith("127.0.0.1 and node-1.sparseshare.internal, not node-9.sparseshare.internal")


@pytest.mark.parametrize(
    ("holder", "dates", "expected"),
    [
        ("clients/owner", {"ends": -2}, "this client's certificate expired on {end}: " + RENEW),
        ("clients/owner", {"begins": 2, "ends": 99}, "this client's certificate is not yet valid"),
        (
            "authority",
            {"ends": -2},
            "the authority's certificate expired on {end}: run `sparseshare init` in",
        ),
    ],
)
def test_the_clients_own_dates_are_named(flawed, copy, holder, dates, expected):
    end = redate(copy, holder, **dates)
    reason = explained(flawed.endpoints[GOOD], read_credentials(copy / "clients" / "owner"))
    assert reason.startswith(expected.format(end=end))


def test_a_client_with_the_wrong_folder_is_told(flawed):
    node, stranger = flawed.endpoints[GOOD], read_credentials(flawed.other / "clients" / "owner")
    assert explained(node, stranger).startswith("its certificate is foreign")
    assert explained(node, (flawed.owner[0], *stranger[1:])).startswith(
        "this client's certificate is foreign"
    )
    assert "not a client certificate" in explained(node, read_credentials(flawed.tls(GOOD)))


def test_plaintext_at_one_end_is_named(flawed, dealer):
    assert explained(flawed.endpoints[GOOD], None).startswith("it demands TLS")
    assert explained(Endpoint(dealer), flawed.owner).startswith("it speaks plaintext")


def test_sound_certificates_are_not_blamed(flawed, dealer):
    node = flawed.endpoints[GOOD]
    for endpoint in (node, replace(node, name=None), replace(node, name=node.name.upper())):
        assert explain_refusal(endpoint, flawed.owner, "Socket closed", PATIENCE) is None
    assert explain_refusal(Endpoint(dealer), None, "Socket closed", PATIENCE) is None
    assert explain_refusal(node, (b"", b"", b""), "Socket closed", PATIENCE) is None


def test_without_a_handshake_of_its_own_it_goes_by_grpcs_text(flawed):
    misnamed = replace(flawed.endpoints[GOOD], name="other")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        mute = Endpoint(f"127.0.0.1:{listener.getsockname()[1]}")
        for credentials in (flawed.owner, None):
            assert explain_refusal(mute, credentials, "Socket closed", 0.05) is None
        for endpoint, expected in (
            (flawed.endpoints[EXPIRED], "has expired"),
            (flawed.endpoints[EARLY], "not yet valid"),
            (flawed.endpoints[FOREIGN], "foreign"),
            (misnamed, "another name"),
        ):
            assert expected in explain_refusal(mute, flawed.owner, refusal(endpoint, flawed.owner), 0.05)


def test_each_certificate_is_announced_30_days_before_its_end(flawed, copy):
    settings = replace(flawed.settings, timeout=PATIENCE)
    good, expiring = flawed.endpoints[GOOD], flawed.endpoints[EXPIRING]
    assert expiry_notices(replace(settings, dealer=None), [good]) == []

    own, authority = redate(copy, "clients/owner", ends=10), redate(copy, "authority", ends=20)
    notices = expiry_notices(replace(settings, tls=copy / "clients" / "owner"), [good, expiring])
    assert [notice.partition(": run")[0] for notice in notices] == [
        f"this client's certificate expires on {own}",
        f"the authority's certificate expires on {authority}",
        f"the certificate of {expiring.address} expires on {flawed.ends[EXPIRING]}",
        f"the certificate of the dealer {settings.dealer.address} expires on {flawed.ends[DEALER]}",
    ]


def test_a_silent_server_or_plaintext_gives_no_notice(flawed):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        mute = Endpoint(f"127.0.0.1:{listener.getsockname()[1]}")
        assert expiry_notices(replace(flawed.settings, dealer=mute, timeout=0.05), []) == []
    plaintext = replace(flawed.settings, tls=None)
    assert expiry_notices(plaintext, plaintext.nodes) == []
