"""Finding what is wrong: from the catalogues alone, or by reading every chunk back."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._cluster.peers import Code, Peer
from sparseshare.client._health.reports import HealthReport, Problem, State
from sparseshare.client._versions.download import Download
from sparseshare.client._versions.listing import take_census
from sparseshare.client._versions.survey import Current, Survey, survey, warn_of_first
from sparseshare.core.errors import CorruptionError, NotFoundError, SparseShareError, UnavailableError
from sparseshare.v1 import storage_pb2 as pb

_PARALLEL_NODES = 8
_DAMAGE = (Code.DATA_LOSS, Code.NOT_FOUND, Code.INTERNAL, Code.INVALID_ARGUMENT)
"""Any other failure, such as that of a busy node, says nothing of what it holds."""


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

    @property
    def whole_slots(self) -> int:
        """Once the chunks have been read back."""
        doubtful = {problem.node for problem in self.problems}
        return len({slot for peer, slot in self.slots.items() if peer.address not in doubtful})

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
    stuck = {problem.node for problem in diagnosis.others}
    for peer in diagnosis.slots:
        if peer.address in stuck:
            continue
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
    if vacant:
        diagnosis.others += [
            diagnosis.problem(peer, "unreachable", why.reason) for peer, why in found.failures.items()
        ]
        if vacant > len(found.failures) and not current.is_deleted:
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
        is_removable = held.version in found.verdict.removable
        if held.commit_token and (current is None or held.version > current.version):
            if is_removable:
                problem = diagnosis.problem(peer, "corrupt", "it claims a version that no other node has")
                diagnosis.leftovers.append((peer, held, problem))
            else:
                detail = (
                    "it claims a later version that too few nodes hold. A missing node or disk may vouch "
                    "for it: bring that back, or store or delete the matrix again"
                )
                diagnosis.others.append(diagnosis.problem(peer, "unreadable", detail))
        elif held.abandoned and is_removable:
            diagnosis.leftovers.append(
                (peer, held, diagnosis.problem(peer, "abandoned", "a write never finished"))
            )


def _successors(current: Current) -> dict[Peer, int]:
    """Vacant slots for nodes without one. A node at a slot's old address gets that slot and no other."""
    found = current.survey
    vacant = set(range(len(current.opened.manifest.nodes))) - set(current.slots.values())
    newcomers = {peer: current.slots_at_address(peer) for peer in found.holdings if peer not in current.slots}
    slots = {peer: min(had) for peer, had in newcomers.items() if len(had) == 1 and had <= vacant}
    vacant = vacant.difference(slots.values(), *map(current.slots_at_address, found.failures))
    strangers = [peer for peer, had in newcomers.items() if not had]
    if found.failures and len(vacant) > len(strangers):
        return slots  # There is no telling the lost nodes' slots from those of nodes that are only down.
    return slots | dict(zip(strangers, sorted(vacant), strict=False))


def examine(cluster: Cluster, name: str) -> Diagnosis:
    """Read every chunk from every holder, and check it against the version's key."""
    while True:
        diagnosis = diagnose(survey(cluster, name))
        if current := diagnosis.current:
            holders = list(filter(current.has_header, current.holdings))
            with ThreadPoolExecutor(_PARALLEL_NODES) as pool:
                list(pool.map(lambda peer: _read_back(cluster, diagnosis, current, peer), holders))  # noqa: B023
        if not (diagnosis.faults or diagnosis.leftovers):
            return diagnosis
        # A write under way looks like damage. It is damage only if the current version stands still.
        again = diagnose(survey(cluster, name, failed=diagnosis.survey.failures))
        if _has_stood_still(current, again.current):
            diagnosis.faults = {
                peer: fault
                for peer, fault in diagnosis.faults.items()
                if fault.state == "corrupt" or peer in again.faults
            }
            still = [(peer, held.version) for peer, held, _ in again.leftovers]
            diagnosis.leftovers = [
                each for each in diagnosis.leftovers if (each[0], each[1].version) in still
            ]
            return diagnosis


def _has_stood_still(before: Current | None, after: Current | None) -> bool:
    """Appends may go on for ever, and they mend nothing."""
    return before is after or bool(before and after and after.has_segments_of(before.opened))


def _read_back(cluster: Cluster, diagnosis: Diagnosis, current: Current, peer: Peer) -> None:
    manifest, download = current.opened.manifest, Download(cluster, current, only=peer)
    try:
        for sub_share in manifest.held_by(diagnosis.slots[peer]):
            with download.chunks(sub_share, manifest.blocks(sub_share)) as chunks:
                for _ in chunks:
                    pass
    except (CorruptionError, UnavailableError):
        failure = download.failures[peer]
        if failure.code not in _DAMAGE:
            diagnosis.others.append(diagnosis.problem(peer, "unreachable", failure.reason))
        else:
            diagnosis.faults[peer] = diagnosis.problem(peer, "corrupt", failure.reason)


def names_to_check(cluster: Cluster, name: str | None) -> tuple[list[str], list[Problem]]:
    """The names, and what keeps them from being all that there are."""
    cluster.pardon()
    if name is None:
        census = take_census(cluster)
        census.check_enough_answered()
        problems = [
            Problem("", peer.address, "unreachable", f"it could not list its matrices: {failure.reason}")
            for peer, failure in census.unknown.failures.items()
            if not failure.is_silence or census.unknown.doubt
        ]
        return [found.name for found in census.surveys], problems
    found = survey(cluster, name)
    if not any(found.every_holding()):
        if found.verdict.is_refusal:
            raise found.refusal()
        found.warn_of_doubt()
        raise NotFoundError(f"there is no matrix named {name!r}")
    return [name], []


def with_unlisted(problems: list[Problem], unlisted: list[Problem]) -> tuple[Problem, ...]:
    """A node that could not list is named once, unless a matrix's problem names it already."""
    named = {problem.node for problem in problems}
    return (*problems, *(problem for problem in unlisted if problem.node not in named))


def verify(cluster: Cluster, name: str | None) -> HealthReport:
    names, unlisted = names_to_check(cluster, name)
    checked, problems, doubts = [], [], []
    for each in names:
        diagnosis = examine(cluster, each)
        if diagnosis.is_matrix:
            checked.append(each)
        problems += diagnosis.problems
        doubts.append(diagnosis.survey.doubt)
    warn_of_first(doubts)
    return HealthReport(tuple(checked), with_unlisted(problems, unlisted))
