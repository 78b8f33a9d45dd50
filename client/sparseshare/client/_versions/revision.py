"""Adding segments to a version, or exchanging some, beside other writers who do the same."""

import random
import time
from collections.abc import Callable
from types import TracebackType
from typing import Self

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._cluster.peers import Code, Failure, describe
from sparseshare.client._cluster.pulse import SYNC
from sparseshare.client._util.log import log
from sparseshare.client._versions.succession import Rival, base_among, contenders, includes
from sparseshare.client._versions.survey import Current, commit_request, survey
from sparseshare.client._versions.uploads import Uploads
from sparseshare.core.errors import ConflictError, SparseShareError, UnavailableError
from sparseshare.core.format.codec import NEWEST_FORMAT
from sparseshare.core.format.headers import Opened
from sparseshare.core.format.names import is_near, is_version, mark_of, new_upload, next_revision
from sparseshare.core.format.revisions import KEPT_ANCESTORS, Keyed, ancestry, keyed_segments, revised
from sparseshare.v1 import shares_pb2
from sparseshare.v1 import storage_pb2 as pb

Change = Callable[[list[Keyed]], list[Keyed]]
"""From the segments of the latest revision to those of the next."""

_LOST_RACE = (Code.ALREADY_EXISTS, Code.ABORTED)
_LONGEST_PAUSE = 8  # In attempts.
_STANDSTILL = 4  # In time-outs.
_NO_SLOT = Failure(Code.NOT_FOUND, "it does not hold the matrix")


class Revision(Uploads):
    """Chunks are stored once. Only the manifest is made again, for as long as other writers come first.

    As a context manager, it takes its uploads back unless a manifest may name them.
    """

    def __init__(self, cluster: Cluster, current: Current, *, require_all: bool) -> None:
        found, manifest = current.survey, current.opened.manifest
        found.check_distinct()
        self._origin, self._current = manifest.origin, current
        self._proposals: list[str] = []
        """Another writer may build even on one that did not win."""
        self._last_seen, self._held_bytes = mark_of(current.version), 0
        seats = {
            slot: peer for peer, slot in current.slots.items() if not current.has_had_other_slot(peer, slot)
        }
        upload = new_upload(manifest.origin)
        super().__init__(
            cluster, found, upload, manifest.placement, seats, format=NEWEST_FORMAT, require_all=require_all
        )
        if len(seats) < len(manifest.nodes):
            self.failures |= {peer: _NO_SLOT for peer in found.ids if peer not in seats.values()}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        if not self._proposals:
            self._take_back(self.version, self._seats.values())

    @property
    def stored_bytes(self) -> int:
        """Of the whole matrix, once the revision is committed."""
        return self._held_bytes

    def commit(self, change: Change) -> Opened:
        """The change is made exactly once, perhaps by another writer's revision."""
        moved, conflicts = time.monotonic(), 0
        while True:
            began, before = time.monotonic(), self._current.version
            if conflicts:
                self._look_again()
            if revision := self._attempt(change):
                return revision
            moved = moved if self._current.version == before else began
            if time.monotonic() - moved > _STANDSTILL * self._cluster.timeout:
                raise UnavailableError(
                    f"unfinished writes of {self.name!r} stand in the way, and the nodes that could tell "
                    f"them apart are missing: {describe(self.failures) or 'run `repair`'}. {self._fate}"
                )
            log.info("another writer of %a came first, so its manifest is made again", self.name)
            time.sleep(random.uniform(0, min(conflicts, _LONGEST_PAUSE)) * (time.monotonic() - began))
            conflicts += 1

    def _attempt(self, change: Change) -> Opened | None:
        found, current, rivals = self._current.survey, self._current.version, self._rivals()
        stragglers = self._placement.stragglers
        base = found.opened(base_among(current, contenders(current, rivals, self.live, stragglers)) or "")
        if base is None:
            return None
        segments = keyed_segments(base)
        revision = revised(base, self._next_version(), segments if self._is_in(base) else change(segments))
        voters = self._propose(revision)
        if len(voters) < self._needed or not includes(
            ancestry(base), contenders(current, rivals, voters, stragglers)
        ):
            self._take_back(revision.manifest.version, self.live.values())
            self._check_quorum()
            return None
        self._finish(revision, voters)
        return revision

    def _look_again(self) -> None:
        down = {peer: why for peer, why in self.failures.items() if why.is_silence}
        found = survey(self._cluster, self.name, failed=down)
        self.failures |= found.failures
        self.failures |= {
            peer: _NO_SLOT
            for slot, peer in self.live.items()
            if found.ids[peer] != self.destination.node_ids[slot]
        }
        self._check_quorum()
        current = found.current
        if current is None or current.opened.manifest.origin != self._origin:
            raise self._superseded()
        self._current = current

    def _rivals(self) -> list[Rival]:
        found, slots = self._current.survey, {peer: slot for slot, peer in self.live.items()}
        return [
            Rival(
                version,
                frozenset(slots[peer] for peer in found.holdings_of(version) if peer in slots),
                ancestry(opened) if (opened := found.opened(version)) else None,
            )
            for version in self._later_revisions()
        ]

    def _later_revisions(self) -> set[str]:
        current = self._current
        shown = {held.version for _, held in current.survey.every_holding() if held.origin == self._origin}
        return {version for version in shown if is_version(version) and is_near(current.version, version)}

    def _next_version(self) -> str:
        return next_revision(max([self._current.version, *self._later_revisions(), *self._proposals]))

    def _is_in(self, base: Opened) -> bool:
        """Whether another writer has built on one of this one's proposals."""
        committed = ancestry(self._current.opened)
        if any(mark_of(proposal) in (*committed, *ancestry(base)) for proposal in self._proposals):
            return True
        if self._proposals and len(committed) > KEPT_ANCESTORS and self._last_seen not in committed:
            raise ConflictError(
                f"this writer stood still while {self.name!r} changed many times. {self._fate}"
            )
        self._last_seen = committed[-1]
        return False

    def _propose(self, revision: Opened) -> set[int]:
        """The slots that prepared it."""
        self._proposals.append(revision.manifest.version)
        holdings = self._current.survey.holdings
        requests = {
            peer: self._request(revision, slot, seen=list(holdings[peer])) for slot, peer in self.live.items()
        }
        replies = self._cluster.ask("Revise", requests, patience=SYNC)
        later = self._later_revisions()
        for peer, why in replies.failed.items():
            # A compaction that was only prepared there may since have won, and have taken the base's chunks.
            was_overtaken = why.code == Code.FAILED_PRECONDITION and not later.isdisjoint(holdings[peer])
            if why.code not in _LOST_RACE and not was_overtaken:
                self.failures[peer] = why
        return {slot for slot, peer in self.live.items() if peer in replies.ok}

    def _finish(self, revision: Opened, voters: set[int]) -> None:
        if others := {
            peer: self._request(revision, slot, seen=None)
            for slot, peer in self.live.items()
            if slot not in voters
        }:
            failed = self._cluster.ask("Revise", others, patience=SYNC).failed
            self.failures |= {peer: why for peer, why in failed.items() if why.code != Code.ABORTED}
        replies = self._ask("Commit", dict.fromkeys(self.live.values(), commit_request(revision)))
        self._held_bytes = sum(reply.stored_bytes for reply in replies.values())
        self._check_quorum()

    def _request(self, revision: Opened, slot: int, seen: list[str] | None) -> pb.ReviseRequest:
        return pb.ReviseRequest(
            node_id=self.destination.node_ids[slot],
            header=shares_pb2.Header(**vars(revision.header(slot))),
            seen=seen,
            is_chosen=seen is None,
        )

    @property
    def _fate(self) -> str:
        if self._proposals:
            return (
                "The change may still take effect, and then whole: look at the matrix before making it again"
            )
        return "Nothing was changed"

    def _superseded(self) -> SparseShareError:
        return ConflictError(f"another writer replaced or deleted {self.name!r} while rows were added to it")

    def _too_few(self) -> SparseShareError:
        missing = (
            describe(self.failures) or "nodes that have lost the matrix, or are not listed: run `repair`"
        )
        return UnavailableError(
            f"changing {self.name!r} takes {self._needed} of {self._placement.nodes} nodes that have it. "
            f"{self._fate}. Missing: {missing}"
        )
