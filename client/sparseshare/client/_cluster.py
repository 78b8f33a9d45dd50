"""Asking many nodes at once without being held up by the slowest."""

import queue
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sparseshare.client._peers import SILENT, Code, Failure, Peer
from sparseshare.client._settings import Settings
from sparseshare.v1.storage_pb2 import IdentifyRequest
from sparseshare.v1.transport import reuse_buffers

_SILENT_SHARE_OF_GRACE = 1 / 8


@dataclass
class Replies:
    ok: dict[Peer, Any] = field(default_factory=dict)
    failed: dict[Peer, Failure] = field(default_factory=dict)
    """Every other node that was asked, including those that have not answered yet."""


class Cluster:
    def __init__(self, settings: Settings) -> None:
        reuse_buffers()
        credentials = settings.credentials()
        self.settings = settings
        self.timeout = settings.timeout
        self.nodes = [Peer(endpoint, credentials) for endpoint in settings.nodes]
        self.dealer = Peer(settings.dealer, credentials) if settings.dealer else None

    @property
    def read_grace(self) -> float:
        """How long a read waits for the answer of a node that it could do without."""
        return 0.02 * self.timeout

    @property
    def patience(self) -> float:
        """How far a node may fall behind its peers in a read or a product before another is asked."""
        return 0.06 * self.timeout

    @property
    def write_grace(self) -> float:
        """How long a write waits for a node that it could do without, since that costs redundancy."""
        return 0.4 * self.timeout

    def close(self) -> None:
        for peer in filter(None, (*self.nodes, self.dealer)):
            peer.close()

    def ping(self, peers: Iterable[Peer]) -> Replies:
        """Wait for each node's answer, or for its time-out."""
        return self.ask("Identify", dict.fromkeys(peers, IdentifyRequest()))

    def ask(
        self,
        method: str,
        requests: Mapping[Peer, Any],
        enough: Callable[[Replies], bool] = lambda replies: False,
        grace: float = 1.0,
        timeout: float | None = None,
    ) -> Replies:
        """Make a call that is safe to repeat. Given `enough`, `grace` seconds of silence end the wait."""
        finished: queue.SimpleQueue[tuple[Peer, Any]] = queue.SimpleQueue()

        def start(peer: Peer) -> None:
            def done(call: Any) -> None:
                if call.code() == Code.OK:
                    peer.answered()
                finished.put((peer, call))

            call = getattr(peer.stub, method).future(requests[peer], timeout=timeout or self.timeout)
            call.add_done_callback(done)

        replies = Replies(failed=dict.fromkeys(requests, SILENT))
        waiting, retried = set(requests), set()
        for peer in requests:
            start(peer)
        while waiting:
            silent = all(peer.silent for peer in waiting)
            try:
                peer, call = finished.get(timeout=grace * (_SILENT_SHARE_OF_GRACE if silent else 1))
            except queue.Empty:
                if enough(replies) and finished.empty():
                    break
                continue
            if call.code() == Code.OK:
                replies.ok[peer] = call.result()
                del replies.failed[peer]
            else:
                replies.failed[peer] = peer.failed(call)
                if call.code() == Code.UNAVAILABLE and peer not in retried:
                    retried.add(peer)  # The connection may only have been stale.
                    start(peer)
                    continue
            waiting.remove(peer)
        for peer, failure in replies.failed.items():
            if failure == SILENT:
                peer.fell_silent()
        return replies
