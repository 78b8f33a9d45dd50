"""What the nodes say they hold of a name, and which version is current by that."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from sparseshare.client._cluster import Cluster, Replies
from sparseshare.client._peers import Code, Failure, Peer, describe
from sparseshare.core.errors import (
    CorruptionError,
    InvalidInputError,
    NotFoundError,
    SparseShareError,
    UnavailableError,
)
from sparseshare.core.headers import Header, Opened, open_headers
from sparseshare.core.manifest import check_name, is_version, parse_manifest
from sparseshare.v1 import storage_pb2 as pb

_ATTEMPTS = 3


@dataclass(frozen=True)
class Survey:
    name: str
    ids: dict[Peer, str]
    holdings: dict[Peer, dict[str, pb.Holding]]
    """By version, for each node that answered. A node under two addresses appears once."""
    failures: dict[Peer, Failure]

    @classmethod
    def of(
        cls, name: str, answers: dict[Peer, tuple[str, pb.Listing]], failures: dict[Peer, Failure]
    ) -> "Survey":
        nameless = [
            peer for peer, (node_id, _) in answers.items() if not re.fullmatch("[0-9a-f]{32}", node_id)
        ]
        failures = failures | dict.fromkeys(nameless, Failure(Code.DATA_LOSS, "its identity is malformed"))
        answers = {peer: answer for peer, answer in answers.items() if peer not in failures}
        distinct = {node_id: (peer, listing) for peer, (node_id, listing) in answers.items()}
        holdings = {
            peer: {held.version: held for held in listing.holdings} for peer, listing in distinct.values()
        }
        return cls(name, {peer: node_id for peer, (node_id, _) in answers.items()}, holdings, failures)

    @property
    def size(self) -> int:
        return len(self.holdings) + len(self.failures)

    def every_holding(self) -> Iterator[tuple[Peer, pb.Holding]]:
        return ((peer, held) for peer, versions in self.holdings.items() for held in versions.values())

    def check_distinct(self) -> None:
        seen: dict[str, Peer] = {}
        for peer, node_id in self.ids.items():
            if seen.setdefault(node_id, peer) is not peer:
                raise InvalidInputError(
                    f"{seen[node_id]} and {peer} are one node, which would receive both shares of a row"
                )

    def check_answers(self, needed: int) -> None:
        if len(self.holdings) < needed:
            raise UnavailableError(
                f"{len(self.holdings)} of {self.size} nodes answered, and it takes {needed} to find the "
                f"headers of the current version{f' of {self.name!r}' if self.name else ''}. "
                f"Missing: {describe(self.failures) or 'nodes that are not in the address list'}"
            )

    @cached_property
    def current(self) -> "Current | None":
        """The latest version that is authentic and provably committed, which may record a deletion.

        Every write reaches a majority, so half of the nodes include one that knows of it.
        """
        self.check_answers((self.size + 1) // 2)
        claimed = {held.version for _, held in self.every_holding() if held.commit_token}
        doubt: SparseShareError | None = None
        for version in sorted(filter(is_version, claimed), reverse=True):
            holdings = {
                peer: versions[version] for peer, versions in self.holdings.items() if version in versions
            }
            try:
                opened = self._open(version, holdings)
            except CorruptionError as error:
                if self._is_misfiled(holdings):
                    continue
                doubt = self._unopened(error, holdings)
                if len(holdings) + len(self.failures) > self.size // 2:
                    raise doubt from None  # It may have been acknowledged, so an earlier version will not do.
                continue
            if any(held.commit_token == opened.keys.commit_token for held in holdings.values()):
                self.check_answers((len(opened.manifest.nodes) + 1) // 2)
                return Current(self, opened, holdings)
        if doubt:
            raise doubt
        return None

    @property
    def is_settled(self) -> bool:
        """Whether the nodes that have not answered can be done without."""
        try:
            spare = self.current.opened.manifest.placement.stragglers if self.current else self.size
        except SparseShareError:
            return False
        return len(self.holdings) > self.size // 2 and len(self.failures) <= spare

    def _open(self, version: str, holdings: dict[Peer, pb.Holding]) -> Opened:
        opened = open_headers(
            Header.from_message(held.header) for held in holdings.values() if held.header.manifest
        )
        if (opened.manifest.name, opened.manifest.version) != (self.name, version):
            raise CorruptionError("the headers belong to another matrix")
        return opened

    def _is_misfiled(self, holdings: dict[Peer, pb.Holding]) -> bool:
        """Whether one node alone has this version, under a name that its own manifest does not bear."""
        try:
            (held,) = holdings.values()
            return not self.failures and parse_manifest(held.header.manifest).name != self.name
        except (ValueError, CorruptionError):
            return False

    def _unopened(self, error: CorruptionError, holdings: dict[Peer, pb.Holding]) -> SparseShareError:
        message = f"cannot open {self.name!r}: {error}. Headers came from {', '.join(map(str, holdings))}"
        if self.failures:
            return UnavailableError(f"{message}. Missing: {describe(self.failures)}")
        return CorruptionError(message)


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

    @cached_property
    def assignments(self) -> list[pb.Assignment]:
        claimed = (each for held in self.holdings.values() for each in held.assignments)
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

    def slot_at_address(self, peer: Peer) -> int | None:
        """The slot whose node had this address when the version was written."""
        hints, hint = self.opened.manifest.address_hints, self.opened.keys.address_hint(peer.address)
        return hints.index(hint) if hint in hints else None

    def has_had_other_slot(self, peer: Peer, slot: int) -> bool:
        """A node states its own identity, so its key share or else its address must not contradict that."""
        held = self.holdings.get(peer)
        evidence = held.header.slot if held and self._is_authentic(held) else self.slot_at_address(peer)
        return evidence not in (None, slot)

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
        token = self.opened.keys.commit_token
        return [
            peer
            for peer, held in self.holdings.items()
            if held.commit_token != token and self.has_header(peer)
        ]

    def commit_request(self) -> pb.CommitRequest:
        return pb.CommitRequest(
            name=self.name, version=self.version, commit_token=self.opened.keys.commit_token
        )

    def _is_authentic(self, held: pb.Holding) -> bool:
        header = Header.from_message(held.header)
        return header.manifest == self.opened.text and header.fits(self.opened.manifest)


def survey(cluster: Cluster, name: str, grace: float | None = None, answers: int = 0) -> Survey:
    """Ask every node. Once the current version is settled and `answers` have come, wait only `grace` more."""

    def read(replies: Replies) -> Survey:
        listed = (peer for peer in cluster.nodes if peer in replies.ok)
        return Survey.of(
            name, {p: (replies.ok[p].node_id, replies.ok[p].listing) for p in listed}, replies.failed
        )

    requests = dict.fromkeys(cluster.nodes, pb.StatRequest(name=check_name(name)))
    grace = grace or cluster.read_grace
    for _ in range(_ATTEMPTS):
        found = read(
            cluster.ask("Stat", requests, lambda r: len(r.ok) >= answers and read(r).is_settled, grace)
        )
        # Nodes answer at different moments, so amid writes their answers may not add up. Asking again helps.
        if found.is_settled or any(
            failure.code == Code.DEADLINE_EXCEEDED for failure in found.failures.values()
        ):
            break
    return found


def find(cluster: Cluster, name: str, grace: float | None = None) -> Current:
    """The current version of a matrix that exists."""
    current = survey(cluster, name, grace).current
    if current and current.uncommitted:
        # Finishing an interrupted commit ensures that no later read goes back to the version before.
        cluster.ask("Commit", dict.fromkeys(current.uncommitted, current.commit_request()), lambda _: True)
    if current is None or current.is_deleted:
        raise NotFoundError(f"there is no matrix named {name!r}")
    return current
