"""What the nodes say they hold of a name, and which version is current by that."""

import math
import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from functools import cached_property

from sparseshare.client._cluster.cluster import Cluster, Replies
from sparseshare.client._cluster.peers import Code, Failure, Peer, describe
from sparseshare.client._cluster.pulse import SYNC
from sparseshare.client._util.log import log
from sparseshare.client._util.notices import warn
from sparseshare.client._versions.verdict import Outcome, Roll, Sighting, Standing, Verdict, decide
from sparseshare.core.errors import (
    CorruptionError,
    InvalidInputError,
    NotFoundError,
    RedundancyWarning,
    SparseShareError,
    UnavailableError,
)
from sparseshare.core.format.codec import parse_manifest
from sparseshare.core.format.headers import Header, Opened, open_headers
from sparseshare.core.format.manifest import Manifest
from sparseshare.core.format.names import check_name, is_version
from sparseshare.v1 import storage_pb2 as pb

_ATTEMPTS = 3
_ATTEMPTS_AMID_WRITES = 30
_ADDRESS_MARK = "0" * 16
_NOT_LISTED = "nodes that are not in the address list, or have lost their disks"


@dataclass(frozen=True)
class Survey:
    name: str
    ids: dict[Peer, str]
    holdings: dict[Peer, dict[str, pb.Holding]]
    """By version, for each node that answered. A node under two addresses appears once."""
    failures: dict[Peer, Failure]
    pending: frozenset[Peer]
    """The nodes that were not waited for."""
    vouchers: int
    """How many nodes must hold a version for it to count."""

    @classmethod
    def of(
        cls, name: str, answers: dict[Peer, tuple[str, pb.Listing]], rest: Replies, vouchers: int
    ) -> "Survey":
        nameless = [
            peer for peer, (node_id, _) in answers.items() if not re.fullmatch("[0-9a-f]{32}", node_id)
        ]
        failures = rest.failed | dict.fromkeys(nameless, Failure(Code.DATA_LOSS, "its identity is malformed"))
        answers = {peer: answer for peer, answer in answers.items() if peer not in failures}
        distinct = {node_id: (peer, listing) for peer, (node_id, listing) in answers.items()}
        holdings = {
            peer: {held.version: held for held in listing.holdings} for peer, listing in distinct.values()
        }
        ids = {peer: node_id for peer, (node_id, _) in answers.items()}
        return cls(name, ids, holdings, failures, frozenset(rest.pending), vouchers)

    def every_holding(self) -> Iterator[tuple[Peer, pb.Holding]]:
        return ((peer, held) for peer, versions in self.holdings.items() for held in versions.values())

    def holdings_of(self, version: str | None) -> dict[Peer, pb.Holding]:
        return {peer: held for peer, held in self.every_holding() if held.version == version}

    def opened(self, version: str) -> Opened | None:
        """If enough nodes vouch for it, committed or not."""
        opened = self._opened.get(version)
        return opened if isinstance(opened, Opened) else None

    def check_distinct(self) -> None:
        seen: dict[str, Peer] = {}
        for peer, node_id in self.ids.items():
            if seen.setdefault(node_id, peer) is not peer:
                raise InvalidInputError(
                    f"{seen[node_id]} and {peer} are one node, which would receive both shares of a row"
                )

    @cached_property
    def verdict(self) -> Verdict:
        return self.verdict_given(whole_slots=0)

    def verdict_given(self, whole_slots: int) -> Verdict:
        roll = Roll(len(self.holdings), len(self.pending), len(self.failures))
        return decide([self._sighting(version) for version in self._opened], roll, whole_slots, self.vouchers)

    @cached_property
    def current(self) -> "Current | None":
        """The latest version that is authentic and provably committed, which may record a deletion."""
        assert self.verdict.outcome is not Outcome.WAIT
        if self.verdict.is_refusal:
            raise self.refusal()
        opened = self.opened(self.verdict.current or "")
        return Current(self, opened, self.holdings_of(self.verdict.current)) if opened else None

    @property
    def doubt(self) -> str | None:
        """Why the current version may not be the last that was acknowledged."""
        if self.verdict.outcome is Outcome.WARN_CLAIMED:
            return (
                f"{self._claimants} claims a later version of {self.name!r} than was read, which no other "
                "node vouches for: that node is damaged, or the others have lost a write"
            )
        if self.verdict.outcome is Outcome.WARN_UNHEARD:
            return (
                f"{f'the answer for {self.name!r}' if self.name else 'the list'} may be out of date, as "
                f"nodes that were not heard could hold a later write: {self._missing}"
            )
        return None

    def warn_of_doubt(self) -> None:
        if self.doubt:
            warn(self.doubt, RedundancyWarning)

    @property
    def suffices_to_read(self) -> bool:
        """Whether the nodes that have not answered can neither change the answer nor be needed for it."""
        if self.verdict.outcome is not Outcome.ANSWER:
            return False
        current = self.current
        if current is None or current.is_deleted:
            return True
        return len(set(map(current.slots.get, current.holdings))) >= current.opened.manifest.placement.quorum

    @cached_property
    def _opened(self) -> dict[str, Opened | CorruptionError]:
        """Every version that a node holds, or why it does not open."""
        return {
            version: self._open(version) for version in {held.version for _, held in self.every_holding()}
        }

    def _open(self, version: str) -> Opened | CorruptionError:
        headers = (held.header for held in self.holdings_of(version).values() if held.header.manifest)
        try:
            opened = open_headers(map(Header.from_message, headers), self.vouchers)
        except CorruptionError as error:
            return error
        if (opened.manifest.name, opened.manifest.version) != (self.name, version):
            return CorruptionError("the headers belong to another matrix")
        return opened

    def _sighting(self, version: str) -> Sighting:
        opened = self._opened[version]
        shown = [
            held for held in self.holdings_of(version).values() if held.header.manifest or held.commit_token
        ]
        tokens = {held.commit_token for held in shown if held.commit_token}
        if isinstance(opened, Opened):
            manifest = opened.manifest
            known = _identities(manifest, shown)
            standing = Standing.COMMITTED if opened.commit_token in tokens else Standing.UNCOMMITTED
            return Sighting(
                version,
                standing,
                len(shown),
                nodes=len(manifest.nodes),
                quorum=manifest.placement.quorum,
                absent=self._absent(known),
                vacated=sum(
                    1 for identities in known if identities and identities.isdisjoint(self.ids.values())
                ),
            )
        if not is_version(version) or not shown:
            return Sighting(version, Standing.UNCOMMITTED, 0)
        standing = Standing.CLAIMED if tokens else Standing.UNCOMMITTED
        try:
            manifest = parse_manifest(shown[0].header.manifest)
        except CorruptionError:
            return Sighting(version, standing, len(shown))
        if len(shown) < self.vouchers and (manifest.name, manifest.version) != (self.name, version):
            return Sighting(version, Standing.UNCOMMITTED, 0)  # Rot has filed it under another name.
        known = _identities(manifest, shown)
        # Once a version is committed, a repair may fill an empty slot without its holders knowing.
        unknown = known.count(set()) if tokens else 0
        return Sighting(version, standing, len(shown), absent=self._absent(known) + unknown)

    def _absent(self, known: list[set[str]]) -> int:
        return len(set().union(*known) - set(self.ids.values()))

    @property
    def _missing(self) -> str:
        return describe(self.failures) or _NOT_LISTED

    @property
    def _claimants(self) -> str:
        return ", ".join(map(str, self.holdings_of(self.verdict.claimed)))

    def refusal(self) -> SparseShareError:
        if self.verdict.outcome is Outcome.REFUSE_TOO_FEW:
            return UnavailableError(
                f"{len(self.holdings)} of {len(self.holdings) + len(self.failures)} nodes answered, and it "
                "takes half of the nodes to find the headers of the current version"
                f"{f' of {self.name!r}' if self.name else ''}. Missing: {self._missing}"
            )
        cause = self._opened[self.verdict.claimed or ""]
        message = (
            f"cannot open the latest version of {self.name!r}: {cause}. Headers came from {self._claimants}"
        )
        if self.failures:
            return UnavailableError(f"{message}. Missing: {self._missing}")
        return CorruptionError(message)


def _identities(manifest: Manifest, holdings: list[pb.Holding]) -> list[set[str]]:
    """For each slot, the nodes that are said to have had it."""
    known = [{node_id} - {""} for node_id in manifest.nodes]
    for held in holdings:
        for each in held.assignments:
            if each.slot < len(known) and not each.node_id.endswith(_ADDRESS_MARK):
                known[each.slot].add(each.node_id)
    return known


@dataclass(frozen=True)
class Current:
    survey: Survey
    opened: Opened
    holdings: dict[Peer, pb.Holding]

    @property
    def name(self) -> str:
        return self.survey.name

    @property
    def version(self) -> str:
        return self.opened.manifest.version

    @property
    def is_deleted(self) -> bool:
        return self.opened.manifest.contents is None

    def has_segments_of(self, earlier: Opened) -> bool:
        """Whether only appends have come between the two."""
        manifest = self.opened.manifest
        return manifest.origin == earlier.manifest.origin and (
            manifest.contents is None
            or earlier.manifest.matrix.places.keys() <= manifest.contents.places.keys()
        )

    @cached_property
    def assignments(self) -> list[pb.Assignment]:
        claimed = (each for _, held in self.survey.every_holding() for each in held.assignments)
        tag = self.opened.keys.assignment_tag
        return list(
            {each.node_id: each for each in claimed if each.tag == tag(each.node_id, each.slot)}.values()
        )

    @cached_property
    def slots(self) -> dict[Peer, int]:
        """The slot of each node that answered and has one. Identity decides, never the order of addresses."""
        by_id = {each.node_id: each.slot for each in self.assignments}
        by_id |= {node_id: slot for slot, node_id in enumerate(self.opened.manifest.nodes) if node_id}
        slots = {peer: held.header.slot for peer, held in self.holdings.items() if self._is_authentic(held)}
        return slots | {
            peer: by_id[self.survey.ids[peer]]
            for peer in self.survey.holdings
            if self.survey.ids[peer] in by_id
        }

    def slots_at_address(self, peer: Peer) -> set[int]:
        """The slots whose node has had this address: when the version was written, or in a repair since."""
        hint = self.opened.keys.address_hint(peer.address)
        written = {slot for slot, each in enumerate(self.opened.manifest.address_hints) if each == hint}
        return written | {each.slot for each in self.assignments if each.node_id == self.address_id(peer)}

    def address_id(self, peer: Peer) -> str:
        """What stands for an address in an assignment. It outlasts a disk, as an identity does not."""
        return self.opened.keys.address_hint(peer.address) + _ADDRESS_MARK

    def assignment(self, node_id: str, slot: int) -> pb.Assignment:
        return pb.Assignment(node_id=node_id, slot=slot, tag=self.opened.keys.assignment_tag(node_id, slot))

    def has_had_other_slot(self, peer: Peer, slot: int) -> bool:
        """A node states its own identity, so its key share or else its address must not contradict that."""
        held = self.holdings.get(peer)
        evidence = {held.header.slot} if held and self._is_authentic(held) else self.slots_at_address(peer)
        return bool(evidence - {slot})

    def holders(self, slot: int) -> list[Peer]:
        return [peer for peer in self.holdings if self.slots.get(peer) == slot]

    def has_header(self, peer: Peer) -> bool:
        held = self.holdings.get(peer)
        return held is not None and self._is_authentic(held) and held.header.slot == self.slots[peer]

    @property
    def altered_headers(self) -> dict[Peer, Failure]:
        altered = (
            peer
            for peer, held in self.holdings.items()
            if held.HasField("header") and not self.has_header(peer)
        )
        return dict.fromkeys(altered, Failure(Code.DATA_LOSS, "its header was altered"))

    @property
    def uncommitted(self) -> list[Peer]:
        token = self.opened.commit_token
        return [
            peer
            for peer, held in self.holdings.items()
            if held.commit_token != token and self.has_header(peer)
        ]

    def log_shortfalls(self) -> None:
        for peer, failure in self.altered_headers.items():
            log.warning("%s is wrong about %a: %s", peer, self.name, failure.reason)
        for peer in self.slots.keys() - self.holdings.keys():
            log.info("%s is skipped: it lacks the current version of %a", peer, self.name)

    def _is_authentic(self, held: pb.Holding) -> bool:
        header = Header.from_message(held.header)
        return header.manifest == self.opened.text and header.fits(self.opened.manifest)


def warn_of_first(doubts: Iterable[str | None]) -> None:
    """The doubts about many names mostly have one cause."""
    if doubt := next(filter(None, doubts), None):
        warn(doubt, RedundancyWarning)


def commit_request(opened: Opened) -> pb.CommitRequest:
    manifest = opened.manifest
    return pb.CommitRequest(name=manifest.name, version=manifest.version, commit_token=opened.commit_token)


def survey(
    cluster: Cluster,
    name: str,
    *,
    wait: float = math.inf,
    failed: Mapping[Peer, Failure] | None = None,
    awaited: Set[Peer] | None = None,
) -> Survey:
    """Hear every node that has not `failed`, but after `wait` seconds only those that a read needs.

    With `awaited`, the wait is for those nodes alone.
    """
    failed, deadline = dict(failed or {}), time.monotonic() + wait

    def read(replies: Replies) -> Survey:
        for peer, reply in replies.ok.items():
            peer.format = reply.format or 1
        answers = {
            p: (replies.ok[p].node_id, replies.ok[p].listing) for p in cluster.nodes if p in replies.ok
        }
        rest = Replies(failed=failed | replies.failed, pending=replies.pending)
        return Survey.of(name, answers, rest, cluster.vouchers)

    def is_enough(so_far: Replies) -> bool:
        if awaited is None:
            is_in_vain = wait < math.inf and all(peer.pulse.is_overdue for peer in so_far.pending)
        else:
            is_in_vain = awaited.isdisjoint(so_far.pending)
        return (is_in_vain or time.monotonic() >= deadline) and read(so_far).suffices_to_read

    request = pb.StatRequest(name=check_name(name))
    claims: Counter[str] = Counter()
    for _ in range(_ATTEMPTS_AMID_WRITES):
        requests = {peer: request for peer in cluster.nodes if peer not in failed}
        found = read(cluster.ask("Stat", requests, is_enough))
        # Nodes answer at different moments, so amid writes their answers may not add up. Asking again helps.
        claims[found.verdict.claimed or ""] += 1
        if not found.verdict.claimed or claims[found.verdict.claimed] == _ATTEMPTS:
            break
        failed |= found.failures
    return found


def find(cluster: Cluster, name: str, *, wait: float = 0) -> Current:
    """The current version of a matrix that exists."""
    found = survey(cluster, name, wait=wait)
    current = found.current
    found.warn_of_doubt()
    if current:
        current.log_shortfalls()
    if current and current.uncommitted:
        # Finishing an interrupted commit ensures that no later read goes back to the version before.
        cluster.ask(
            "Commit", dict.fromkeys(current.uncommitted, commit_request(current.opened)), patience=SYNC
        )
    if current is None or current.is_deleted:
        raise NotFoundError(f"there is no matrix named {name!r}")
    return current
