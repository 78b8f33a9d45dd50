"""Fetching sub-shares in parallel: each from one node, and from another if that one fails or lags."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence, Set
from contextlib import closing, suppress
from typing import NamedTuple

import grpc

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._cluster.pace import Pace, Stopwatch
from sparseshare.client._cluster.peers import Code, Failure, Peer, describe
from sparseshare.client._util.log import log
from sparseshare.client._versions.survey import Current, survey
from sparseshare.core.errors import ConflictError, CorruptionError, SparseShareError, UnavailableError
from sparseshare.core.format.manifest import Manifest
from sparseshare.core.shares.batches import MOST_CHUNKS
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.shares.supply import Sequencer
from sparseshare.core.theory.placement import SPARSE_KINDS, Kind, SubShare
from sparseshare.v1 import shares_pb2
from sparseshare.v1 import storage_pb2 as pb
from sparseshare.v1.wire import chunks_in

Replica = tuple[SubShare, Peer]

_POLL_SECONDS = 0.02
_LONGEST_STALL = 2  # In time-outs, for a node that answers pings.


class Pin(NamedTuple):
    """A matrix as a reader first found it, by which it knows the matrix again in another process."""

    origin: str
    rows: int

    @classmethod
    def of(cls, manifest: Manifest) -> "Pin":
        return cls(manifest.origin, manifest.matrix.rows)

    def check(self, manifest: Manifest) -> None:
        if manifest.origin != self.origin or manifest.matrix.rows < self.rows:
            raise ConflictError(f"{manifest.name!r} was overwritten after this reader of it was made")


class Download:
    """The supply of one version's chunks. One thread at a time may use it."""

    def __init__(self, cluster: Cluster, current: Current, only: Peer | None = None) -> None:
        self.opened = current.opened
        self.current = current
        """Says who holds it. After appends, that is a later revision."""
        self.cluster = cluster
        self.failures: dict[Peer, Failure] = {}
        self._only = only
        self._has_heard_the_skipped = False
        self._paces: dict[Kind, Pace] = defaultdict(Pace)

    @property
    def damage(self) -> dict[Peer, Failure]:
        """The nodes that sent something other than what they were given."""
        bad = {peer: failure for peer, failure in self.failures.items() if failure.code == Code.DATA_LOSS}
        return self.current.altered_headers | bad

    def chunks(self, sub_share: SubShare, blocks: Sequence[int]) -> closing["_Lane"]:
        return closing(_Lane(self, [sub_share], blocks, {}))

    def stripes(
        self, kind: Kind, blocks: Sequence[int], slots: int
    ) -> closing[Generator[Sequence[Chunk], None, None]]:
        return closing(self._stripes(kind, blocks, slots))

    def _stripes(
        self, kind: Kind, blocks: Sequence[int], slots: int
    ) -> Generator[Sequence[Chunk], None, None]:
        """A lane keeps each share that it has tried, so when one runs out, all start afresh from there."""
        placement = self.opened.manifest.placement
        shares = [SubShare(kind, slot) for slot in range(placement.nodes)]
        done, hedging = 0, True
        while True:
            began, lanes = done, []
            claims: dict[SubShare, _Lane] = {}
            try:
                for _ in range(slots):
                    lanes.append(_Lane(self, shares, blocks[began:], claims, hedging))
                for stripe in zip(*lanes, strict=True):
                    yield stripe
                    done += 1
                return
            except (CorruptionError, UnavailableError):
                if done == began and not any(lane.has_hedged for lane in lanes):
                    raise
                hedging = done > began
            finally:
                for lane in lanes:
                    lane.close()

    def replicas(self, sub_share: SubShare) -> list[Replica]:
        slots = self.opened.manifest.placement.holders(sub_share)
        peers = (peer for slot in slots for peer in self.current.holders(slot))
        return [(sub_share, peer) for peer in peers if self._only in (None, peer)]

    def pace(self, kind: Kind) -> Pace:
        """Only chunks of one kind are of like size, and the two sparse shares count as one."""
        return self._paces[Kind.PAD if kind in SPARSE_KINDS else kind]

    def stride(self, kind: Kind) -> int:
        """How far apart a sub-share's neighbouring blocks are."""
        return self.opened.manifest.placement.nodes if kind in SPARSE_KINDS else 1

    def refresh(self, wait: float = math.inf, awaited: Set[Peer] | None = None) -> None:
        """Look for holders again. The current version must still have this one's segments."""
        latest = survey(self.cluster, self.current.name, wait=wait, awaited=awaited).current
        if latest is None or not latest.has_segments_of(self.opened):
            raise ConflictError(f"{self.current.name!r} was overwritten or deleted while it was in use")
        self.current = latest

    def hear_the_skipped(self) -> bool:
        """Once, if a holder lags: a far node that the read began without may stand in for it."""
        if self._only or self._has_heard_the_skipped or not self.current.survey.pending:
            return False
        self._has_heard_the_skipped = True
        with suppress(SparseShareError):
            self.refresh(self.cluster.long_patience, awaited=self.current.survey.pending)
        return True

    def look_again(self) -> None:
        """The last resort: hear every node."""
        if self._only is None:
            self.refresh()

    def missing(self, wanted: Sequence[SubShare]) -> SparseShareError:
        manifest, found = self.opened.manifest, self.current.survey
        lacking = Failure(Code.NOT_FOUND, "does not hold this version")
        absent = {peer: lacking for peer in found.holdings if peer not in self.current.holdings}
        causes = absent | found.failures | self.failures
        if wanted[0].kind in SPARSE_KINDS:
            every = (SubShare(kind, number) for kind in SPARSE_KINDS for number in range(len(manifest.nodes)))
            lost = [
                str(each)
                for each in every
                if each in wanted
                or (manifest.blocks(each) and all(peer in causes for _, peer in self.replicas(each)))
            ]
            what = f"no node could supply the sub-shares {', '.join(lost)}"
        else:
            kind = wanted[0].kind.name.lower()
            needed = (
                manifest.placement.secrecy + 1 if wanted[0].kind == Kind.SPREAD else manifest.placement.quorum
            )
            what = f"fewer than {needed} nodes could supply their {kind} shares"
        rotten = all(failure.code == Code.DATA_LOSS for failure in causes.values())
        error = CorruptionError if causes and rotten else UnavailableError
        return error(
            f"cannot read {self.current.name!r}: {what}. Nodes: {describe(causes) or 'too few are listed'}"
        )


def after_compaction(download: Download) -> Download:
    """For a reader that has met a ConflictError. A compaction leaves every row in its place."""
    name, earlier = download.current.name, download.opened.manifest
    latest = survey(download.cluster, name).current
    if latest is None or latest.opened.manifest.origin != earlier.origin or latest.version <= earlier.version:
        raise ConflictError(f"{name!r} was overwritten or deleted while it was in use")
    return Download(download.cluster, latest)


class _Feed:
    """One Retrieve call, on its own thread, which also checks what arrives."""

    def __init__(self, download: Download, replica: Replica, blocks: Sequence[int], lane: "_Lane") -> None:
        self.replica = sub_share, peer = replica
        self.watch = Stopwatch(download.pace(sub_share.kind))
        self.failure: Failure | None = None
        self.own_error: MemoryError | None = None
        """One for which the node is not to blame."""
        self._is_dismissed = False
        # A node of the first release sends all from the first block to the last.
        self._only_blocks = set(blocks) if peer.format == 1 else None
        request = pb.RetrieveRequest(
            name=download.current.name,
            version=download.opened.manifest.origin,
            sub_share=shares_pb2.SubShare(**sub_share._asdict()),
            first_block=blocks[0],
            stop_block=blocks[-1] + 1,
            block_ranges=_ranges(blocks, download.stride(sub_share.kind)),
            takes_batches=True,
        )
        self.watch.start()
        self.call = peer.retrieve(request)
        sequencer = Sequencer(sub_share, blocks, download.opened.tag_key)
        threading.Thread(target=self._run, args=(sequencer, lane.offer, lane.wake), daemon=True).start()

    def dismiss(self) -> None:
        self._is_dismissed = True
        self.call.cancel()

    def _run(
        self, sequencer: Sequencer, offer: Callable[["_Feed", Chunk], bool], wake: Callable[[], None]
    ) -> None:
        try:
            for messages in map(chunks_in, self.call):
                if self._only_blocks and messages[0].block not in self._only_blocks:
                    continue
                self.watch.stop(min(len(messages), MOST_CHUNKS))
                for message in messages:
                    chunk = sequencer.accept(Chunk.from_message(message))
                    if sequencer.complete:
                        self._let_end()
                    if not offer(self, chunk) or sequencer.complete:
                        return
                self.watch.start()
            sequencer.finish()
        except (grpc.RpcError, CorruptionError) as error:
            if not self._is_dismissed:
                self.failure = self.replica[1].failed(error, "Retrieve")
        except MemoryError as error:
            self.own_error = error
        except BaseException as error:  # Whatever it is, the reader must not wait for this feed for ever.
            self.failure = Failure(Code.INTERNAL, f"reading failed with {type(error).__name__}")
        finally:
            self.call.cancel()
            wake()

    def _let_end(self) -> None:
        """By itself, rather than be cancelled."""
        self.watch.start()
        next(self.call, None)
        self.replica[1].reads.kept_up()
        self.watch.pause()


class _Lane:
    """The chunks of some blocks in order, each from any one of `shares` that no other lane has claimed."""

    def __init__(
        self,
        download: Download,
        shares: Sequence[SubShare],
        blocks: Sequence[int],
        claims: dict[SubShare, "_Lane"],
        hedging: bool = True,
    ) -> None:
        self._download, self._shares, self._blocks, self._claims = download, shares, blocks, claims
        self._changed = threading.Condition()
        self._ready: Chunk | None = None
        self._feeds: list[_Feed] = []
        self._failed: dict[Replica, Failure] = {}
        self._hedging, self.has_hedged = hedging, False
        self._pardoned_at = -1
        self._blocks_done = self._pieces_done = 0
        if blocks:
            with self._changed:
                self._add_feed()

    def __iter__(self) -> Iterator[Chunk]:
        return self

    def __next__(self) -> Chunk:
        with self._changed:
            while self._ready is None:
                if self._blocks_done == len(self._blocks):
                    raise StopIteration
                self._supervise()
                self._changed.wait(_POLL_SECONDS)
            self._changed.notify_all()
            chunk, self._ready = self._ready, None
            return chunk

    def offer(self, feed: _Feed, chunk: Chunk) -> bool:
        """Take a chunk unless another feed was first with it. False tells the feed to stop."""
        with self._changed:
            self._changed.wait_for(lambda: self._ready is None or feed not in self._feeds)
            if feed not in self._feeds:
                return False
            if self._blocks_done < len(self._blocks) and (chunk.block, chunk.piece) == self._next_place:
                if chunk.last:
                    self._blocks_done, self._pieces_done = self._blocks_done + 1, 0
                else:
                    self._pieces_done = chunk.piece + 1
                self._ready = chunk
                while self._feeds[0] is not feed:  # A slow node stays asked only until it is overtaken.
                    overtaken = self._feeds.pop(0)
                    overtaken.dismiss()
                    overtaken.replica[1].reads.fell_behind()
                    log.info("%s is skipped: %s overtook it", overtaken.replica[1], feed.replica[1])
                self._changed.notify_all()
            return True

    def wake(self) -> None:
        with self._changed:
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            for feed in self._feeds:
                feed.dismiss()
            self._feeds.clear()
            self._changed.notify_all()

    @property
    def _next_place(self) -> tuple[int, int]:
        return self._blocks[self._blocks_done], self._pieces_done

    def _supervise(self) -> None:
        for feed in list(self._feeds):
            if feed.own_error:
                raise feed.own_error
            peer, failure = feed.replica[1], feed.failure
            if not failure and peer.pulse.has_stopped(feed.watch.waiting_since, _LONGEST_STALL):
                failure = peer.gave_up("Retrieve")
            if failure:
                feed.dismiss()
                self._feeds.remove(feed)
                self._failed[feed.replica] = self._download.failures[peer] = failure
        if not self._feeds:
            self._add_feed()
        elif self._hedging and self._lags(slow := self._feeds[-1]) and self._hedge():
            self.has_hedged = True
            (sub_share, peer), other = slow.replica, self._feeds[-1].replica[1]
            log.info("%s is slow with %s, so %s is asked too", peer, sub_share, other)
        if not self._feeds:
            self._download.look_again()
            if self._blocks_done > self._pardoned_at:  # In a long read, nodes may restart one after another.
                self._pardoned_at = self._blocks_done
                self._failed = {
                    each: why for each, why in self._failed.items() if why.code != Code.UNAVAILABLE
                }
            self._add_feed()
        if not self._feeds:
            raise self._download.missing(self._shares)

    def _lags(self, feed: _Feed) -> bool:
        cluster, quiet = self._download.cluster, feed.replica[1].pulse.quiet(feed.watch.waiting_since)
        return feed.watch.lag > cluster.patience or quiet > cluster.long_patience

    def _hedge(self) -> bool:
        return self._add_feed() or (self._download.hear_the_skipped() and self._add_feed())

    def _add_feed(self) -> bool:
        taken = self._failed.keys() | {feed.replica for feed in self._feeds}
        free = (share for share in self._shares if self._claims.get(share, self) is self)
        replicas = [
            replica for share in free for replica in self._download.replicas(share) if replica not in taken
        ]
        if replicas:
            replica = min(replicas, key=lambda each: (each[1] in self._download.failures, each[1].suspect))
            self._claims[replica[0]] = self
            self._feeds.append(_Feed(self._download, replica, self._blocks[self._blocks_done :], self))
        return bool(replicas)


def _ranges(blocks: Sequence[int], stride: int) -> list[int]:
    """The first and the stop block of each run of neighbours."""
    edges: list[int] = []
    for block in blocks:
        if edges and 0 <= block - edges[-1] < stride:
            edges[-1] = block + 1
        else:
            edges += [block, block + 1]
    return edges
