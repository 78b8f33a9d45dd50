"""Streaming chunks to their holders at once, and leaving behind a node that cannot keep up."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from sparseshare.client._cluster import Cluster
from sparseshare.client._pace import Pace, Stopwatch
from sparseshare.client._peers import SILENT, Code, Failure, Peer, call_node
from sparseshare.core.chunks import Chunk, Tally
from sparseshare.core.placement import SubShare
from sparseshare.v1 import shares_pb2
from sparseshare.v1 import storage_pb2 as pb

_QUEUE_BYTES = 8 << 20
_POLL_SECONDS = 0.05
_TOO_SLOW = Failure(Code.DEADLINE_EXCEEDED, "too slow")

# As multiples of the client's time-out.
_SPARE_NODE_LAG = 0.6
_LONGEST_STALL = 4
_LONGEST_SYNC = 60


@dataclass
class Delivery:
    """By slot: the chunks and bytes that are durable, and why the other nodes have none."""

    chunks: dict[int, int] = field(default_factory=dict)
    sizes: dict[int, int] = field(default_factory=dict)
    failures: dict[int, Failure] = field(default_factory=dict)


class _Stream:
    def __init__(
        self, peer: Peer, begin: pb.StoreRequest.Begin, pace: Pace, changed: threading.Condition
    ) -> None:
        self.peer = peer
        self.tally = Tally()
        self.watch = Stopwatch(pace)
        self.queued = 0
        self._changed = changed
        self._messages: deque[bytes] = deque()
        self._ended = False
        self.watch.start()
        first = pb.StoreRequest(begin=begin).SerializeToString()
        self.call = call_node(peer.store_serialized().future, begin.node_id, first, self._requests())
        self.call.add_done_callback(lambda _: self.end())

    def send(self, message: bytes) -> None:
        with self._changed:
            self._messages.append(message)
            self.queued += len(message)
            self._changed.notify_all()

    def end(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def _requests(self) -> Iterator[bytes]:
        self.watch.stop()
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._messages or self._ended)
                if not self._messages:
                    return
                message = self._messages.popleft()
                self.queued -= len(message)
                self._changed.notify_all()
            self.watch.start()
            yield message
            self.watch.stop()


class Upload:
    """One Store call to each target. It gives up once more than `spare` of them have failed."""

    def __init__(
        self, targets: Mapping[int, tuple[Peer, pb.StoreRequest.Begin]], spare: int, cluster: Cluster
    ) -> None:
        self._targets, self._spare, self._cluster = targets, spare, cluster
        self._timeout = cluster.timeout
        self._changed = threading.Condition()
        self._streams: dict[int, _Stream] = {}
        self._delivery = Delivery()

    def send(self, chunks: Iterable[Chunk], holders: Callable[[SubShare], Sequence[int]]) -> Delivery:
        pace = Pace()
        try:
            for slot, (peer, begin) in self._targets.items():
                self._streams[slot] = _Stream(peer, begin, pace, self._changed)
            for chunk in chunks:
                message = pb.StoreRequest(chunk=chunk.fields()).SerializeToString()
                for slot in holders(chunk.sub_share):
                    if stream := self._streams.get(slot):
                        stream.tally.add(chunk)
                        stream.send(message)
                self._wait(lambda: all(stream.queued < _QUEUE_BYTES for stream in self._streams.values()))
                if self._is_lost:
                    return self._delivery
            self._finish()
            return self._delivery
        finally:
            for stream in self._streams.values():
                stream.call.cancel()

    @property
    def _is_lost(self) -> bool:
        return len(self._delivery.failures) > self._spare

    def _finish(self) -> None:
        for stream in self._streams.values():
            stream.send(pb.StoreRequest(end=shares_pb2.Tally(**stream.tally.fields())).SerializeToString())
            stream.end()
        began, needed = time.monotonic(), len(self._targets) - self._spare

        def has_quorum() -> bool:
            return len(self._delivery.chunks) >= needed

        # A sync may take long, so a node is waited for as long as it answers a ping.
        while (
            not (has_quorum() or self._is_lost) and time.monotonic() < began + _LONGEST_SYNC * self._timeout
        ):
            self._wait(has_quorum, time.monotonic() + self._cluster.write_grace)
            if not (has_quorum() or self._is_lost):
                silent = self._cluster.ping(stream.peer for stream in self._streams.values()).failed
                for slot in [slot for slot, stream in self._streams.items() if stream.peer in silent]:
                    self._drop(slot, SILENT)
        now = time.monotonic()
        if has_quorum():
            self._wait(lambda: not self._streams, now + (now - began) + _SPARE_NODE_LAG * self._timeout)
        for slot in [] if self._is_lost else list(self._streams):
            self._drop(slot, _TOO_SLOW)

    def _wait(self, ready: Callable[[], bool], deadline: float = float("inf")) -> None:
        while True:
            self._collect()
            with self._changed:
                if ready() or self._is_lost or time.monotonic() > deadline:
                    return
                if not any(stream.call.done() for stream in self._streams.values()):
                    self._changed.wait(_POLL_SECONDS)
            self._drop_stragglers()

    def _collect(self) -> None:
        for slot, stream in list(self._streams.items()):
            if stream.call.done():
                del self._streams[slot]
                if stream.call.code() == Code.OK:
                    self._delivery.chunks[slot] = stream.tally.chunks
                    self._delivery.sizes[slot] = stream.tally.size
                else:
                    self._delivery.failures[slot] = stream.peer.failed(stream.call)

    def _drop_stragglers(self) -> None:
        lagging = [
            slot for slot, each in self._streams.items() if each.watch.lag > _SPARE_NODE_LAG * self._timeout
        ]
        # If more are slow than can be spared, it is the network, and they are all waited for.
        dispensable = len(lagging) + len(self._delivery.failures) <= self._spare
        for slot in lagging:
            if dispensable or self._streams[slot].watch.stall > _LONGEST_STALL * self._timeout:
                self._drop(slot, _TOO_SLOW if dispensable else SILENT)

    def _drop(self, slot: int, failure: Failure) -> None:
        stream = self._streams.pop(slot)
        stream.call.cancel()
        stream.peer.fell_behind()
        self._delivery.failures[slot] = failure
