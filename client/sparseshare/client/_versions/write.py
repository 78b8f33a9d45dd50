"""Writing one version, all or nothing: store, prepare on a quorum, then commit."""

import time
from collections.abc import Iterable, Iterator, Mapping
from types import TracebackType
from typing import Any, Self

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._cluster.peers import Code, Failure, Peer, describe
from sparseshare.client._cluster.pulse import SYNC
from sparseshare.client._versions.survey import Current, Survey, commit_request, survey
from sparseshare.client._versions.upload import Delivery, Upload
from sparseshare.core.errors import (
    AlreadyExistsError,
    ConflictError,
    CorruptionError,
    InvalidInputError,
    UnavailableError,
)
from sparseshare.core.format.headers import Destination, Opened
from sparseshare.core.format.names import generation_of, is_version, new_version
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.theory.placement import Placement
from sparseshare.v1 import shares_pb2
from sparseshare.v1 import storage_pb2 as pb

# A node that claims a generation beyond both of these could use them all up.
_PLAUSIBLE_LEAP = 1 << 20
_LATEST_CLOCK = 1 << 48


class Write:
    """As a context manager, it takes its uploads back unless it has begun to commit."""

    def __init__(
        self,
        cluster: Cluster,
        name: str,
        placement: Placement,
        format: int,
        *,
        overwrite: bool,
        require_all: bool,
    ) -> None:
        self._cluster, self._placement, self._overwrite = cluster, placement, overwrite
        self._needed = placement.nodes if require_all else max(placement.quorum, cluster.vouchers)
        self._committing = self._has_rivals = False
        self.name = name
        self.found = found = survey(cluster, name)
        found.check_distinct()
        self.failures = found.failures | {
            peer: Failure(
                Code.UNIMPLEMENTED, f"it reads only format {peer.format}: upgrade sparseshare on it"
            )
            for peer in found.ids
            if peer.format < format
        }
        self._check_quorum()
        previous, self.replaces = _previous(found)
        if self.replaces and not overwrite:
            raise self._taken()
        if not overwrite:
            found.warn_of_doubt()  # The name may be taken after all.
        self._base = previous.version if previous else ""
        self.version = new_version(self._next_generation(found))
        self._peers = _seat(cluster.nodes, previous)
        node_ids = [found.ids.get(peer, "") for peer in self._peers]
        self.destination = Destination(name, self.version, node_ids, [peer.address for peer in self._peers])
        self._chunks = dict.fromkeys(range(placement.nodes), 0)
        self._sizes = dict(self._chunks)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        if not self._committing:
            request = pb.DeleteRequest(name=self.name, version=self.version)
            self._cluster.ask(
                "Delete",
                dict.fromkeys(self._peers, request),
                enough=lambda replies: replies.pending <= self.failures.keys(),
                patience=SYNC,
            )

    @property
    def spare(self) -> int:
        """How many more nodes may fail."""
        return len(self.live) - self._needed

    @property
    def live(self) -> dict[int, Peer]:
        return {slot: peer for slot, peer in enumerate(self._peers) if peer not in self.failures}

    @property
    def stored_bytes(self) -> int:
        return sum(self._sizes[slot] for slot in self.live)

    def store(self, chunks: Iterable[Chunk], part: int = 0) -> None:
        targets = {
            slot: (peer, store_begin(self.destination, slot, part)) for slot, peer in self.live.items()
        }
        self.record(Upload(targets, self.spare, self._cluster).send(chunks, self._placement.holders))

    def record(self, delivery: Delivery) -> None:
        for slot, count in delivery.chunks.items():
            self._chunks[slot] += count
            self._sizes[slot] += delivery.sizes[slot]
        self.failures |= {self._peers[slot]: failure for slot, failure in delivery.failures.items()}
        self._check_quorum()

    def commit(self, opened: Opened) -> None:
        ids = self.destination.node_ids
        self._ask(
            "Prepare",
            {
                peer: prepare_request(opened, slot, ids[slot], self._chunks[slot])
                for slot, peer in self.live.items()
            },
        )
        self._check_quorum()
        if not self._overwrite:
            self._yield_to_rivals()
        self._committing = True
        self._ask("Commit", dict.fromkeys(self.live.values(), commit_request(opened)))
        if self.spare < 0:
            raise UnavailableError(
                f"only {len(self.live)} nodes confirmed the commit of {self.name!r}, so it now reads "
                f"either as before or as written, and whole either way. Missing: {describe(self.failures)}"
            )
        if not self._overwrite:
            self._confirm_creation()

    def _ask(self, method: str, requests: Mapping[Peer, Any]) -> None:
        self.failures |= self._cluster.ask(method, requests, patience=SYNC).failed

    def _check_quorum(self) -> None:
        if self._placement.nodes - len(self.failures) >= self._needed:
            return
        if any(failure.code == Code.PERMISSION_DENIED for failure in self.failures.values()):
            raise InvalidInputError(f"this client may not write {self.name!r}: {describe(self.failures)}")
        if any(failure.code == Code.ABORTED for failure in self.failures.values()):
            if not self._overwrite:
                raise self._taken()
            raise ConflictError(f"another writer replaced {self.name!r} first, and this write was dropped")
        raise UnavailableError(
            f"writing {self.name!r} takes {self._needed} of {self._placement.nodes} nodes, so nothing was "
            f"changed. Missing: {describe(self.failures)}"
        )

    def _taken(self) -> AlreadyExistsError:
        return AlreadyExistsError(
            f"{self.name!r} exists already. overwrite=True (--overwrite) replaces it, but a node that sees "
            "two sharings of much the same matrix can tell its decoys from its non-zeros"
        )

    def _next_generation(self, found: Survey) -> int:
        seen = max(map(generation_of, self._plausible(found)), default=0)
        if found.verdict.is_complete:
            return seen + 1
        # What was not heard may hold a version that none here has seen, and it must not outrank this.
        return max(seen + 1, time.time_ns() // 1_000_000)

    def _plausible(self, found: Survey) -> list[str]:
        limit = max(generation_of(self._base or "0") + _PLAUSIBLE_LEAP, _LATEST_CLOCK)
        claimed = {held.version for _, held in found.every_holding() if is_version(held.version)}
        return [version for version in claimed if generation_of(version) < limit]

    def _yield_to_rivals(self) -> None:
        """Let one creator of a name win. Each looks after it has prepared, so one of any two sees the other.

        The earlier version gives way. The later waits to see whether the earlier did, or has died.
        """
        for found, rivals in self._watch_rivals(after=self._base):
            if _previous(found)[1] or max(rivals) > self.version:
                raise self._taken()

    def _confirm_creation(self) -> None:
        """A rival may have taken this writer for dead. If so it had prepared by now, and it wins."""
        for found, _ in self._watch_rivals(after=self.version):
            current = _previous(found)[0]
            if current and current.version > self.version:
                break
        if self._has_rivals:
            raise ConflictError(f"another writer is storing {self.name!r} at the same time, in place of this")

    def _watch_rivals(self, after: str) -> Iterator[tuple[Survey, set[str]]]:
        """Other writers' prepared versions, for as long as there are any, up to the time-out."""
        deadline = None
        while deadline is None or time.monotonic() < deadline:
            found = survey(self._cluster, self.name, failed=self.failures)
            live = (
                held for _, held in found.every_holding() if held.HasField("header") and not held.abandoned
            )
            rivals = {held.version for held in live if after < held.version != self.version}
            rivals.intersection_update(self._plausible(found))
            self._has_rivals = bool(rivals)
            if not rivals:
                return
            deadline = deadline or time.monotonic() + self._cluster.timeout
            yield found, rivals
            time.sleep(0.02)


def store_begin(to: Destination, slot: int, part: int) -> pb.StoreRequest.Begin:
    return pb.StoreRequest.Begin(node_id=to.node_ids[slot], name=to.name, version=to.version, part=part)


def prepare_request(opened: Opened, slot: int, node_id: str, chunks: int) -> pb.PrepareRequest:
    return pb.PrepareRequest(
        node_id=node_id, header=shares_pb2.Header(**vars(opened.header(slot))), chunks=chunks
    )


def _previous(found: Survey) -> tuple[Current | None, bool]:
    """The current version if it opens, and whether the name is taken. A ruined matrix can be replaced."""
    try:
        return found.current, found.current is not None and not found.current.is_deleted
    except (CorruptionError, UnavailableError):
        return None, True


def _seat(peers: list[Peer], previous: Current | None) -> list[Peer]:
    """Nodes keep their slots from one version to the next, so that none comes to see further rows."""
    kept: dict[int, Peer] = {}
    if previous:
        unknown = [peer for peer in peers if peer not in previous.slots]
        kept = {min(slots): peer for peer in unknown if (slots := previous.slots_at_address(peer))}
        kept |= {slot: peer for peer, slot in previous.slots.items()}
    seated = [kept.get(slot) for slot in range(len(peers))]
    others = (peer for peer in peers if peer not in seated)
    return [peer or next(others) for peer in seated]


def shortfall(name: str, failures: Mapping[Peer, Failure]) -> str:
    return f"{name!r} has reduced redundancy until `repair` runs, as it did not reach {describe(failures)}"
