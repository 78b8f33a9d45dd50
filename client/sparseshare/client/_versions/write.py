"""Writing one version, all or nothing: store, prepare on a quorum, then commit."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from types import TracebackType
from typing import Self

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._cluster.peers import Peer, describe
from sparseshare.client._util.notices import warn
from sparseshare.client._versions.survey import Current, Survey, commit_request, survey
from sparseshare.client._versions.uploads import Uploads
from sparseshare.core.errors import (
    AlreadyExistsError,
    ConflictError,
    CorruptionError,
    RedundancyWarning,
    SparseShareError,
    UnavailableError,
)
from sparseshare.core.format.headers import Opened
from sparseshare.core.format.names import generation_of, is_version, new_version
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.theory.placement import Placement
from sparseshare.v1 import shares_pb2
from sparseshare.v1 import storage_pb2 as pb

# A node that claims a generation beyond both of these could use them all up.
_PLAUSIBLE_LEAP = 1 << 20
_LATEST_CLOCK = 1 << 48


class Write(Uploads):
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
        self._overwrite = overwrite
        self._committing = self._has_rivals = False
        self._prepared_beside: set[str] = set()
        self.found = found = survey(cluster, name)
        found.check_distinct()
        previous, self.replaces = _previous(found)
        self._nodes_before = len(previous.opened.manifest.nodes) if previous and self.replaces else 0
        self._base = previous.version if previous else ""
        version, seats = (
            new_version(self._next_generation(found)),
            dict(enumerate(_seat(cluster.nodes, previous))),
        )
        super().__init__(cluster, found, version, placement, seats, format=format, require_all=require_all)
        if self.replaces and not overwrite:
            raise self._taken()
        if not overwrite:
            found.warn_of_doubt()  # The name may be taken after all.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        if not self._committing:
            self._take_back(self.version, self._seats.values())

    def store_last(self, chunks: Iterable[Chunk], seal: Callable[[], Opened], part: int = 0) -> Opened:
        """It prepares the version too."""
        sealed = cache(seal)
        delivery = self._upload(chunks, part, lambda counts: self._prepares(sealed(), counts))
        self._prepared_beside = delivery.versions
        return sealed()

    def prepare(self, opened: Opened) -> None:
        """For a version without chunks."""
        requests = self._prepares(opened, dict.fromkeys(self.live, 0))
        self._ask("Prepare", {self._seats[slot]: request for slot, request in requests.items()})
        self._check_quorum()

    def commit(self, opened: Opened) -> None:
        """Each node says what else it has prepared, so a writer that is alone need not ask again."""
        if not self._overwrite and self._may_have_rivals(self._prepared_beside, after=self._base):
            self._yield_to_rivals()
        self._committing = True
        replies = self._ask("Commit", dict.fromkeys(self.live.values(), commit_request(opened)))
        if self.spare < 0:
            raise UnavailableError(
                f"only {len(self.live)} nodes confirmed the commit of {self.name!r}, so it now reads "
                f"either as before or as written, and whole either way. Missing: {describe(self.failures)}"
            )
        held = {version for reply in replies.values() for version in reply.versions}
        if not self._overwrite and self._may_have_rivals(held, after=self.version):
            self._confirm_creation()
        if self._nodes_before > len(self._seats):
            warn(
                f"{self.name!r} was on {self._nodes_before} nodes, and only {len(self._seats)} are listed: "
                "the others keep their shares of it until a client that lists them deletes or overwrites it",
                RedundancyWarning,
            )

    def _prepares(self, opened: Opened, last_counts: Mapping[int, int]) -> dict[int, pb.PrepareRequest]:
        ids = self.destination.node_ids
        return {
            slot: prepare_request(opened, slot, ids[slot], self._chunks[slot] + count)
            for slot, count in last_counts.items()
        }

    def _may_have_rivals(self, versions: set[str], after: str) -> bool:
        return any(after < version != self.version for version in versions)

    def _superseded(self) -> SparseShareError:
        return super()._superseded() if self._overwrite else self._taken()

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
            rivals = {
                held.version
                for held in live
                if after < held.version and self.version not in (held.version, held.origin)
            }
            rivals.intersection_update(self._plausible(found))
            self._has_rivals = bool(rivals)
            if not rivals:
                return
            deadline = deadline or time.monotonic() + self._cluster.timeout
            yield found, rivals
            time.sleep(0.02)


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
