"""Asking many nodes at once."""

import queue
import time
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from sparseshare.client._cluster.peers import NEARBY, Code, Failure, Peer
from sparseshare.client._cluster.pulse import LONG_WORK, LOOKUP
from sparseshare.client._settings import Settings
from sparseshare.client._util.log import log
from sparseshare.v1.transport import reuse_buffers

# As multiples of the time-out.
_GRACE = 0.02
_GRACE_IF_OVERDUE = 0.0025
_DEADLINE = 2 * LONG_WORK


@dataclass
class Replies:
    """Each node that was asked is in one of the three."""

    ok: dict[Peer, Any] = field(default_factory=dict)
    failed: dict[Peer, Failure] = field(default_factory=dict)
    pending: set[Peer] = field(default_factory=set)
    """Not waited for. That says nothing of their health, or of what they hold."""


class Cluster:
    def __init__(self, settings: Settings) -> None:
        reuse_buffers()
        credentials = settings.credentials()
        self.settings = settings
        self.timeout = settings.timeout
        self.vouchers = settings.colluders + 1
        self.nodes = [Peer(endpoint, credentials, self.timeout) for endpoint in settings.nodes]
        self.dealer = Peer(settings.dealer, credentials, self.timeout, NEARBY) if settings.dealer else None
        for peer in self.nodes:
            weakref.finalize(self, peer.pulse.stop_watching)

    @property
    def patience(self) -> float:
        """How far a node may fall behind its peers in a read or a product before another is asked."""
        return 0.04 * self.timeout

    @property
    def long_patience(self) -> float:
        """The same where asking another is costly, or there are no peers to compare with."""
        return 0.4 * self.timeout

    def close(self) -> None:
        for peer in filter(None, (*self.nodes, self.dealer)):
            peer.close()

    def pardon(self) -> None:
        """Give a full time-out also to the nodes that have had one lately."""
        for peer in self.nodes:
            peer.pulse.pardon()

    def ask(
        self,
        method: str,
        requests: Mapping[Peer, Any],
        enough: Callable[[Replies], bool] = lambda replies: False,
        patience: float = LOOKUP,
    ) -> Replies:
        """Make a call that is safe to repeat. Each node answers or is down, unless the rest are `enough`."""
        finished: queue.SimpleQueue[tuple[Peer, Any]] = queue.SimpleQueue()
        calls: dict[Peer, Any] = {}
        replies, retried, began = Replies(pending=set(requests)), set(), time.monotonic()

        def start(peer: Peer) -> None:
            calls[peer] = getattr(peer.stub, method).future(requests[peer], timeout=_DEADLINE * self.timeout)
            calls[peer].add_done_callback(lambda call: finished.put((peer, call)))

        def settle(peer: Peer, call: Any) -> None:
            if call.code() == Code.UNAVAILABLE and peer not in retried:
                retried.add(peer)  # The connection may only have been stale.
                peer.redial()
                start(peer)
                return
            replies.pending.remove(peer)
            if call.code() == Code.OK:
                replies.ok[peer] = call.result()
                peer.answered(time.monotonic() - began if patience == LOOKUP else None)
            else:
                replies.failed[peer] = peer.failed(call, method)

        try:
            for peer in requests:
                start(peer)
            while replies.pending:
                overdue = all(peer.pulse.is_overdue for peer in replies.pending)
                try:
                    peer, call = finished.get(
                        timeout=self.timeout * (_GRACE_IF_OVERDUE if overdue else _GRACE)
                    )
                except queue.Empty:
                    for peer in [peer for peer in replies.pending if not calls[peer].done()]:
                        if peer.pulse.has_stopped(began, patience):
                            replies.pending.remove(peer)
                            replies.failed[peer] = peer.gave_up(method)
                    if replies.pending and enough(replies) and finished.empty():
                        break
                else:
                    if peer in replies.pending:
                        settle(peer, call)
        finally:
            for call in calls.values():
                call.cancel()
        for peer in replies.pending:
            waited = time.monotonic() - began
            log.info(
                "%s is skipped: it has not answered %s in %.2f s, and is not needed", peer, method, waited
            )
            peer.pulse.watch(began)
        return replies


@lru_cache(maxsize=8)
def worker_cluster(settings: Settings) -> Cluster:
    """One for all the tasks that a process runs."""
    return Cluster(settings)
