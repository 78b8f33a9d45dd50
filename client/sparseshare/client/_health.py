"""Finding what is wrong: from the catalogues alone, or by reading every chunk back."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import chain

from sparseshare.client._cluster import Cluster
from sparseshare.client._download import Download
from sparseshare.client._listing import survey_all
from sparseshare.client._peers import Code, Peer
from sparseshare.client._reports import ClusterStatus, HealthReport, NodeStatus, Problem, State
from sparseshare.client._survey import Current, Survey, survey
from sparseshare.core.errors import CorruptionError, NotFoundError, SparseShareError, UnavailableError
from sparseshare.v1 import storage_pb2 as pb

_PARALLEL_NODES = 8


@dataclass
class Diagnosis:
    """The state of one name on every node."""

    survey: Survey
    current: Current | None = None
    slots: dict[Peer, int] = field(default_factory=dict)
    """The slot that each node has, or is to take over."""
    faults: dict[Peer, Problem] = field(default_factory=dict)
    """Nodes that need their sub-shares again."""
    leftovers: list[tuple[Peer, pb.Holding, Problem]] = field(default_factory=list)
    """Versions that will never be read."""
    others: list[Problem] = field(default_factory=list)
    """What repair cannot mend."""

    @property
    def problems(self) -> list[Problem]:
        return [*self.others, *self.faults.values(), *(problem for *_, problem in self.leftovers)]

    @property
    def is_matrix(self) -> bool:
        return not self.current.is_deleted if self.current else bool(self.others)

    def problem(self, peer: Peer | None, state: State, detail: str) -> Problem:
        return Problem(self.survey.name, peer.address if peer else None, state, detail)


def diagnose(found: Survey) -> Diagnosis:
    """What the catalogues show."""
    diagnosis = Diagnosis(found)
    try:
        current = diagnosis.current = found.current
    except SparseShareError as error:
        diagnosis.others.append(diagnosis.problem(None, "unreadable", str(error)))
        return diagnosis
    _find_leftovers(diagnosis)
    if current is None:
        return diagnosis
    diagnosis.slots = current.slots | _successors(current)
    for peer in diagnosis.slots:
        if peer in current.altered_headers:
            diagnosis.faults[peer] = diagnosis.problem(peer, "corrupt", current.altered_headers[peer].reason)
        elif not current.has_header(peer):
            earlier = any(
                held.commit_token and held.version < current.version for held in found.holdings[peer].values()
            )
            missed = "deletion" if current.is_deleted else "write"
            diagnosis.faults[peer] = diagnosis.problem(
                peer, "stale" if earlier else "missing", f"it lacks the last {missed}"
            )
    vacant = len(current.opened.manifest.nodes) - len(set(diagnosis.slots.values()))
    if vacant and not current.is_deleted:
        diagnosis.others += [
            diagnosis.problem(peer, "unreachable", why.reason) for peer, why in found.failures.items()
        ]
        if vacant > len(found.failures):
            diagnosis.others.append(
                diagnosis.problem(None, "missing", "no listed node can take one of its slots")
            )
    return diagnosis


def _find_leftovers(diagnosis: Diagnosis) -> None:
    found, current = diagnosis.survey, diagnosis.current
    for peer, held in found.every_holding():
        if current and held.version == current.version:
            continue
        if current and peer not in current.slots:
            continue  # It may be another cluster's node, listed by mistake.
        if held.commit_token and (current is None or held.version > current.version):
            diagnosis.leftovers.append(
                (peer, held, diagnosis.problem(peer, "corrupt", "it claims a version that no writer made"))
            )
        elif held.abandoned and not found.failures:  # A silent node might be the one that has committed it.
            diagnosis.leftovers.append(
                (peer, held, diagnosis.problem(peer, "abandoned", "a write never finished"))
            )


def _successors(current: Current) -> dict[Peer, int]:
    """Vacant slots for nodes without one. A node at a slot's old address gets that slot and no other."""
    found = current.survey
    vacant = set(range(len(current.opened.manifest.nodes))) - set(current.slots.values())
    newcomers = {peer: current.slot_at_address(peer) for peer in found.holdings if peer not in current.slots}
    slots = {peer: slot for peer, slot in newcomers.items() if slot is not None and slot in vacant}
    vacant -= {*slots.values(), *map(current.slot_at_address, found.failures)}
    strangers = [peer for peer, slot in newcomers.items() if slot is None]
    if found.failures and len(vacant) > len(strangers):
        return slots  # There is no telling the lost nodes' slots from those of nodes that are only down.
    return slots | dict(zip(strangers, sorted(vacant), strict=False))


def examine(cluster: Cluster, name: str) -> Diagnosis:
    """Read every chunk from every holder, and check it against the version's key."""
    while True:
        diagnosis = diagnose(survey(cluster, name, cluster.write_grace))
        if current := diagnosis.current:
            holders = [peer for peer in diagnosis.slots if peer not in diagnosis.faults]
            with ThreadPoolExecutor(_PARALLEL_NODES) as pool:
                list(pool.map(lambda peer: _read_back(cluster, diagnosis, current, peer), holders))  # noqa: B023
        if not (diagnosis.faults or diagnosis.leftovers):
            return diagnosis
        # A write under way looks like damage. It is damage only if the current version stands still.
        again = diagnose(survey(cluster, name, cluster.write_grace))
        if (again.current and again.current.version) == (current and current.version):
            still = [(peer, held.version) for peer, held, _ in again.leftovers]
            diagnosis.leftovers = [
                each for each in diagnosis.leftovers if (each[0], each[1].version) in still
            ]
            return diagnosis


def _read_back(cluster: Cluster, diagnosis: Diagnosis, current: Current, peer: Peer) -> None:
    manifest, download = current.opened.manifest, Download(cluster, current, only=peer)
    try:
        for sub_share in manifest.held_by(diagnosis.slots[peer]):
            with download.chunks(sub_share, manifest.blocks(sub_share)) as chunks:
                for _ in chunks:
                    pass
    except (CorruptionError, UnavailableError):
        failure = download.failures[peer]
        if failure.code in (Code.UNAVAILABLE, Code.DEADLINE_EXCEEDED):
            diagnosis.others.append(diagnosis.problem(peer, "unreachable", failure.reason))
        else:
            diagnosis.faults[peer] = diagnosis.problem(peer, "corrupt", failure.reason)


def names_to_check(cluster: Cluster, name: str | None) -> list[str]:
    cluster.ping(cluster.nodes)  # A node that was lately silent gets a full wait, once.
    if name is None:
        return [found.name for found in survey_all(cluster)]
    if not any(survey(cluster, name).every_holding()):
        raise NotFoundError(f"there is no matrix named {name!r}")
    return [name]


def verify(cluster: Cluster, name: str | None) -> HealthReport:
    checked, problems = [], []
    for each in names_to_check(cluster, name):
        diagnosis = examine(cluster, each)
        checked += [each] * diagnosis.is_matrix
        problems += diagnosis.problems
    return HealthReport(tuple(checked), tuple(problems))


def status(cluster: Cluster) -> ClusterStatus:
    requests = dict.fromkeys(cluster.nodes, pb.IdentifyRequest())
    replies = cluster.ask("Identify", requests, lambda so_far: bool(so_far.ok), cluster.write_grace)
    nodes = tuple(
        _node_status(peer, replies.ok[peer])
        if peer in replies.ok
        else NodeStatus(peer.address, replies.failed[peer].reason)
        for peer in cluster.nodes
    )
    if 2 * len(replies.ok) < len(nodes):
        return ClusterStatus(nodes, None, ())
    diagnoses = list(map(diagnose, survey_all(cluster)))
    problems: Iterable[Problem] = chain.from_iterable(diagnosis.problems for diagnosis in diagnoses)
    matrices = sum(diagnosis.is_matrix for diagnosis in diagnoses)
    return ClusterStatus(nodes, matrices, tuple(each for each in problems if each.state != "unreachable"))


def _node_status(peer: Peer, reply: pb.IdentifyResponse) -> NodeStatus:
    free = reply.free_bytes
    if reply.quota_bytes:
        free = min(free, max(reply.quota_bytes - reply.stored_bytes, 0))
    return NodeStatus(peer.address, None, reply.node_id, reply.stored_bytes, free)
