"""The state of a cluster, from its nodes' catalogues alone."""

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._cluster.peers import Peer
from sparseshare.client._health.diagnosis import diagnose
from sparseshare.client._health.reports import ClusterStatus, NodeStatus
from sparseshare.client._util.notices import warn
from sparseshare.client._versions.listing import take_census
from sparseshare.core.errors import SparseShareWarning
from sparseshare.v1 import storage_pb2 as pb


def status(cluster: Cluster) -> ClusterStatus:
    from sparseshare.client._cluster.trust import expiry_notices  # X.509 is slow to import.

    cluster.pardon()
    replies = cluster.ask("Identify", dict.fromkeys(cluster.nodes, pb.IdentifyRequest()))
    census = take_census(cluster)
    errors = {
        peer: why.reason if why.is_silence else f"it could not list its matrices: {why.reason}"
        for peer, why in census.unknown.failures.items()
    }
    errors |= {peer: why.reason for peer, why in replies.failed.items()}
    nodes = tuple(
        NodeStatus(peer.address, errors[peer]) if peer in errors else _node_status(peer, replies.ok[peer])
        for peer in cluster.nodes
    )
    notices = tuple(expiry_notices(cluster.settings, [peer.endpoint for peer in replies.ok]))
    for notice in notices:
        warn(notice, SparseShareWarning)
    if census.unknown.verdict.is_refusal:
        return ClusterStatus(nodes, None, (), notices)
    diagnoses = list(map(diagnose, census.surveys))
    problems = [each for diagnosis in diagnoses for each in diagnosis.problems if each.state != "unreachable"]
    return ClusterStatus(nodes, sum(diagnosis.is_matrix for diagnosis in diagnoses), tuple(problems), notices)


def _node_status(peer: Peer, reply: pb.IdentifyResponse) -> NodeStatus:
    free = reply.free_bytes
    if reply.quota_bytes:
        free = min(free, max(reply.quota_bytes - reply.stored_bytes, 0))
    return NodeStatus(peer.address, None, reply.node_id, reply.stored_bytes, free)
