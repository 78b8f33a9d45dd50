"""Streaming chunks to their holders at once. Every node that is alive is waited for, however slow."""

import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._cluster.peers import Code, Failure, Peer, call_node
from sparseshare.client._cluster.pulse import LONG_WORK, SYNC
from sparseshare.client._util.log import log
from sparseshare.core.shares.batches import batches
from sparseshare.core.shares.chunks import Chunk, Tally
from sparseshare.core.theory.placement import SubShare
from sparseshare.v1 import shares_pb2
from sparseshare.v1 import storage_pb2 as pb
from sparseshare.v1.wire import serialize_chunks

_QUEUE_BYTES = 8 << 20
_POLL_SECONDS = 0.05


@dataclass
class Delivery:
    """By slot: the chunks and bytes that are durable, and why the other nodes have none."""

    chunks: dict[int, int] = field(default_factory=dict)
    sizes: dict[int, int] = field(default_factory=dict)
    failures: dict[int, Failure] = field(default_factory=dict)
    versions: set[str] = field(default_factory=set)
    """Those that the nodes had prepared by then, if this upload prepared one."""


Closing = Callable[[Mapping[int, int]], Mapping[int, pb.PrepareRequest]]
"""From each slot's count of chunks to the Prepare that goes with its last message."""


class _Stream:
    def __init__(self, peer: Peer, begin: pb.StoreRequest.Begin, changed: threading.Condition) -> None:
        self.peer = peer
        self.tally = Tally()
        self.waiting_since: float | None = time.monotonic()
        """None while the node waits for this program."""
        self.is_reported_slow = False
        self.queued = 0
        self._changed = changed
        self._messages: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        first = pb.StoreRequest(begin=begin).SerializeToString()
        self.call = call_node(peer.store_serialized().future, begin.node_id, first, self._requests())
        self.call.add_done_callback(lambda _: self.end())

    def send(self, message: bytes, chunks: Iterable[Chunk] = ()) -> None:
        for chunk in chunks:
            self.tally.add(chunk)
        with self._changed:
            self.queued += len(message)
        self._messages.put(message)

    def end(self) -> None:
        self._messages.put(None)
        with self._changed:
            self._changed.notify_all()

    def _requests(self) -> Iterator[bytes]:
        while True:
            self.waiting_since = None
            message = self._messages.get()
            self.waiting_since = time.monotonic()
            if message is None:
                return
            with self._changed:
                self.queued -= len(message)
                self._changed.notify_all()
            yield message


class Upload:
    """One Store call to each target. It gives up once more than `spare` of them have failed."""

    def __init__(
        self,
        targets: Mapping[int, tuple[Peer, pb.StoreRequest.Begin]],
        spare: int,
        cluster: Cluster,
        *,
        format: int,
    ) -> None:
        self._targets, self._spare, self._cluster, self._format = targets, spare, cluster, format
        self._changed = threading.Condition()
        self._streams: dict[int, _Stream] = {}
        self._delivery = Delivery()

    def send(
        self,
        chunks: Iterable[Chunk],
        holders: Callable[[SubShare], Sequence[int]],
        closing: Closing | None = None,
    ) -> Delivery:
        try:
            for slot, (peer, begin) in self._targets.items():
                self._streams[slot] = _Stream(peer, begin, self._changed)
            for batch in self._batches(chunks):
                message = serialize_chunks(pb.StoreRequest, batch)
                for slot in holders(batch[0].sub_share):
                    if stream := self._streams.get(slot):
                        stream.send(message, batch)
                self._wait(lambda: all(stream.queued < _QUEUE_BYTES for stream in self._streams.values()))
                if self._is_lost:
                    return self._delivery
            self._finish(closing)
            return self._delivery
        finally:
            for stream in self._streams.values():
                stream.call.cancel()

    def _batches(self, chunks: Iterable[Chunk]) -> Iterator[list[Chunk]]:
        if self._format == 1:  # Its nodes may be of the first release.
            return ([chunk] for chunk in chunks)
        return batches(chunks, route=lambda chunk: chunk.sub_share)

    @property
    def _is_lost(self) -> bool:
        return len(self._delivery.failures) > self._spare

    def _finish(self, closing: Closing | None) -> None:
        counts = {slot: stream.tally.chunks for slot, stream in self._streams.items()}
        prepares = closing(counts) if closing else {}
        for slot, stream in self._streams.items():
            end = shares_pb2.Tally(**stream.tally.fields())
            stream.send(pb.StoreRequest(end=end, prepare=prepares.get(slot)).SerializeToString())
            stream.end()
        self._wait(lambda: not self._streams)

    def _wait(self, ready: Callable[[], bool]) -> None:
        while True:
            self._collect()
            with self._changed:
                if ready() or self._is_lost:
                    return
                if not any(stream.call.done() for stream in self._streams.values()):
                    self._changed.wait(_POLL_SECONDS)

    def _collect(self) -> None:
        for slot, stream in list(self._streams.items()):
            done = stream.call.done()
            if done and stream.call.code() == Code.OK:
                self._delivery.chunks[slot] = stream.tally.chunks
                self._delivery.sizes[slot] = stream.tally.size
                self._delivery.versions.update(stream.call.result().versions)
            elif done:
                self._delivery.failures[slot] = stream.peer.failed(stream.call, "Store")
            elif self._has_stopped(stream):
                stream.call.cancel()
                self._delivery.failures[slot] = stream.peer.gave_up("Store")
            else:
                continue
            del self._streams[slot]

    def _has_stopped(self, stream: _Stream) -> bool:
        since = stream.waiting_since
        if since is None:
            return False
        if time.monotonic() - since > self._cluster.long_patience and not stream.is_reported_slow:
            stream.is_reported_slow = True
            log.info("%s is slow to take an upload, and is waited for while it shows life", stream.peer)
        can_be_spared = len(self._delivery.failures) < self._spare
        return stream.peer.pulse.has_stopped(since, SYNC if can_be_spared else LONG_WORK)
