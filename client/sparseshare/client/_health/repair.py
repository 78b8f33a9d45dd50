"""Giving nodes back the very chunks that they should hold. The matrix is never formed."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._cluster.peers import Peer, describe
from sparseshare.client._cluster.pulse import SYNC
from sparseshare.client._health.diagnosis import Diagnosis, examine, names_to_check, with_unlisted
from sparseshare.client._health.reports import HealthReport, Problem
from sparseshare.client._util.log import log
from sparseshare.client._versions.download import Download
from sparseshare.client._versions.survey import Current, commit_request, warn_of_first
from sparseshare.client._versions.upload import Delivery, Upload
from sparseshare.client._versions.write import prepare_request
from sparseshare.core.errors import InvalidInputError, SparseShareError, UnavailableError
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.sharing.decoder import Decoder
from sparseshare.v1 import storage_pb2 as pb

_MOST_MOVES = 1024  # Nodes keep 4,096 assignments, and newcomers need room among them.


def repair(cluster: Cluster, name: str | None) -> HealthReport:
    checked: list[str] = []
    remaining: list[Problem] = []
    repaired: list[Problem] = []
    doubts: list[str | None] = []
    names, unlisted = names_to_check(cluster, name)
    for each in names:
        diagnosis = examine(cluster, each)
        diagnosis.survey.check_distinct()
        if diagnosis.is_matrix:
            checked.append(each)
        remaining += diagnosis.others
        doubts.append(diagnosis.survey.doubt)
        for problem, error in _Repair(cluster, diagnosis).run():
            if error:
                remaining.append(replace(problem, detail=f"{problem.detail}; not repaired: {error}"))
            else:
                repaired.append(problem)
    warn_of_first(doubts)
    return HealthReport(tuple(checked), with_unlisted(remaining, unlisted), tuple(repaired))


class _Repair:
    """Each step is durable and can be repeated, so an interrupted repair is simply run again."""

    def __init__(self, cluster: Cluster, diagnosis: Diagnosis) -> None:
        self._cluster, self._diagnosis = cluster, diagnosis
        self._assignments = list(diagnosis.current.assignments) if diagnosis.current else []

    def run(self) -> Iterator[tuple[Problem, SparseShareError | None]]:
        diagnosis, current = self._diagnosis, self._diagnosis.current
        for peer, held, problem in diagnosis.leftovers:
            request = pb.DeleteRequest(
                name=problem.name, version=held.version, even_if_committed=bool(held.commit_token)
            )
            yield problem, _outcome(self._tell, "Delete", [peer], request)
        if current is None:
            return
        for peer in current.uncommitted:
            error = _outcome(self._tell, "Commit", [peer], commit_request(current.opened))
            if error and peer not in diagnosis.faults:
                yield diagnosis.problem(peer, "stale", "it has not committed the last write"), error
        self._remind(current)
        # Slots are recorded first, so that each node that is restored hears of all of them.
        errors = {
            peer: _outcome(self._assign, current, peer)
            for peer in diagnosis.faults
            if peer not in current.slots
        }
        for peer, problem in diagnosis.faults.items():
            yield problem, errors.get(peer) or _outcome(self._restore, current, peer)

    def _tell(self, method: str, peers: list[Peer], request: Any) -> None:
        if failed := self._cluster.ask(method, dict.fromkeys(peers, request), patience=SYNC).failed:
            raise UnavailableError(describe(failed))

    def _remind(self, current: Current) -> None:
        """Record the addresses that nodes have moved to, and give restored nodes the records they lack."""
        recorded = {each.node_id for each in self._assignments}
        witnesses = list(filter(current.has_header, current.holdings))
        for peer in witnesses:
            slot, address = current.slots[peer], current.address_id(peer)
            has_moved = slot not in current.slots_at_address(peer) and address not in recorded
            if has_moved and len(self._assignments) < _MOST_MOVES:
                self._assignments.append(current.assignment(address, slot))
        known = {peer: {each.tag for each in current.holdings[peer].assignments} for peer in witnesses}
        for assignment in self._assignments:
            unaware = [peer for peer in witnesses if assignment.tag not in known[peer]]
            _outcome(self._record, current, assignment, unaware)

    def _record(self, current: Current, assignment: pb.Assignment, witnesses: list[Peer]) -> None:
        request = pb.AssignRequest(name=current.name, version=current.version, assignment=assignment)
        self._tell("Assign", witnesses, request)

    def _assign(self, current: Current, peer: Peer) -> None:
        """The other nodes remember a newcomer's slot, in case it forgets and could be given another."""
        found, slot = current.survey, self._diagnosis.slots[peer]
        witnesses = list(filter(current.has_header, current.holdings))
        if found.failures and 2 * len(witnesses) <= len(current.opened.manifest.nodes):
            raise UnavailableError(
                f"too few nodes are up to record its slot. Missing: {describe(found.failures)}"
            )
        # A node that starts without its disk has a new identity, and only its address gives it away.
        keys = (
            [found.ids[peer]]
            if current.slots_at_address(peer)
            else [current.address_id(peer), found.ids[peer]]
        )
        for key in keys:
            self._record(current, current.assignment(key, slot), witnesses)
            self._assignments.append(current.assignment(key, slot))

    def _restore(self, current: Current, peer: Peer) -> None:
        slot, node_id = self._diagnosis.slots[peer], current.survey.ids[peer]
        if current.has_had_other_slot(peer, slot) and not current.is_deleted:
            raise InvalidInputError(
                f"it claims slot {slot}, but its header or address was another slot's, and it could "
                "come to hold both shares of a row: give it back its own identity and address"
            )
        chunks = self._copy(current, peer, slot) if current.opened.manifest.held_by(slot) else 0
        prepare = prepare_request(current.opened, slot, node_id, chunks)
        prepare.assignments.extend(self._assignments)
        self._tell("Prepare", [peer], prepare)
        self._tell("Commit", [peer], commit_request(current.opened))

    def _copy(self, current: Current, peer: Peer, slot: int) -> int:
        delivery = self._upload(current, peer, slot)
        is_full = any(why.is_full for why in delivery.failures.values())
        if is_full and self._make_room(current, peer):
            delivery = self._upload(current, peer, slot)
        if delivery.failures:
            raise UnavailableError(delivery.failures[slot].reason)
        return delivery.chunks[slot]

    def _make_room(self, current: Current, peer: Peer) -> bool:
        """Delete the node's earlier versions, and its damaged copy if the other nodes are enough."""
        removable = current.survey.verdict_given(self._diagnosis.whole_slots).removable
        versions = [
            each for each in current.survey.holdings[peer] if each in removable and each <= current.version
        ]
        for version in versions:
            log.info(
                "%s has no room for two copies of %a, so version %s goes first", peer, current.name, version
            )
            self._tell(
                "Delete", [peer], pb.DeleteRequest(name=current.name, version=version, even_if_committed=True)
            )
        return bool(versions)

    def _upload(self, current: Current, peer: Peer, slot: int) -> Delivery:
        begin = pb.StoreRequest.Begin(
            node_id=current.survey.ids[peer], name=current.name, version=current.version, replace=True
        )
        manifest = current.opened.manifest
        upload = Upload({slot: (peer, begin)}, 0, self._cluster, format=manifest.format)
        return upload.send(self._chunks(current, slot), manifest.placement.holders)

    def _chunks(self, current: Current, slot: int) -> Iterator[Chunk]:
        decoder = Decoder(current.opened, Download(self._cluster, current))
        for sub_share in current.opened.manifest.held_by(slot):
            yield from decoder.rebuild(sub_share)


def _outcome(step: Any, *arguments: Any) -> SparseShareError | None:
    try:
        step(*arguments)
    except SparseShareError as error:
        return error
    return None
