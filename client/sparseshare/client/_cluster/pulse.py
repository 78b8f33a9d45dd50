"""Whether a node is alive. Only a full time-out without an answer or a moving byte shows that it is not."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import grpc

from sparseshare.client._cluster.traffic import Counters, Traffic
from sparseshare.client._util.log import log
from sparseshare.v1.storage_pb2 import IdentifyRequest
from sparseshare.v1.storage_pb2_grpc import StorageServiceStub

# How many time-outs a call may stand still on a node that answers pings.
LOOKUP = 1
SYNC = 6
LONG_WORK = 60

# As shares of the time-out.
_PING_AFTER = 0.2
_COUNT_EVERY = 0.1
_ASSUMED_ROUND_TRIP = 0.08
_LAST_CHANCE = 0.05

_WATCH_SECONDS = 60


class Pulse:
    """A silent node is pinged without a break, so that later calls need not sit out the time-out again."""

    def __init__(self, address: str, timeout: float, dial: Callable[[], grpc.Channel]) -> None:
        self.round_trip = _ASSUMED_ROUND_TRIP * timeout
        self._address, self._timeout, self._dial = address, timeout, dial
        self._traffic = Traffic(address)
        self._lock = threading.Lock()
        self._heard = self._moved = self._counted = self._watch_until = -math.inf
        self._looked = self._looking_since = -math.inf
        self._counters: dict[str, Counters] = {}
        self._asked: float | None = None
        """Since when a request has been out without a break."""
        self._channel: grpc.Channel | None = None

    @property
    def is_overdue(self) -> bool:
        return self._asked is not None and self._heard < self._asked

    def answered(self) -> None:
        self._heard = time.monotonic()

    def pardon(self) -> None:
        """Give the node a full time-out from now."""
        with self._lock:
            self._asked = self._asked and time.monotonic()

    def quiet(self, since: float) -> float:
        """For how many seconds of a wait that began at `since` no bytes have been seen to move."""
        now = time.monotonic()
        if now - self._looked > self._timeout / 2:
            self._looking_since = now  # What moved while nobody looked is not known.
        self._looked, since = now, max(since, self._looking_since)
        if now - since > _COUNT_EVERY * self._timeout:
            self._count_bytes(now)
        return now - max(since, self._moved)

    def has_stopped(self, since: float, patience: float) -> bool:
        """Whether to give up on a call that last made progress at `since`. Ask again and again."""
        quiet, now = self.quiet(since), time.monotonic()
        since = max(since, self._looking_since)
        if quiet > _PING_AFTER * self._timeout or self.is_overdue:
            self.watch(now - quiet)
        asked = min(since, self._asked or since)
        if now - max(asked, self._heard, self._moved) > self._timeout:
            # It may have come back just now, and its answer be on the way.
            return now - since > min(_LAST_CHANCE * self._timeout + 4 * self.round_trip, self._timeout)
        # Where bytes cannot be counted, a transfer cannot be told from a call that hangs.
        return quiet > (patience if self._counters else max(patience, LONG_WORK)) * self._timeout

    def watch(self, unanswered_since: float) -> None:
        """Ping until the node answers, or is no longer wanted."""
        now = time.monotonic()
        with self._lock:
            self._watch_until = now + _WATCH_SECONDS
            if self._asked is None and now > self._heard + _PING_AFTER * self._timeout:
                self._asked = unanswered_since
                threading.Thread(target=self._ping, name="sparseshare-ping", daemon=True).start()

    def stop_watching(self) -> None:
        """It takes no lock, as the garbage collector may call it."""
        self._watch_until = -math.inf

    def close(self) -> None:
        self.stop_watching()
        self._hang_up()

    def _ping(self) -> None:
        try:
            while self._ping_once() == grpc.StatusCode.DEADLINE_EXCEEDED:
                log.debug("%s has not answered a ping", self._address)
        finally:
            with self._lock:
                self._asked = None

    def _ping_once(self) -> grpc.StatusCode:
        """Pings have a connection of their own, where they queue behind no transfer."""
        with self._lock:
            if time.monotonic() > self._watch_until:
                return grpc.StatusCode.CANCELLED
            self._channel = self._channel or self._dial()
            stub = StorageServiceStub(self._channel)
        code = grpc.StatusCode.CANCELLED
        with suppress(ValueError):  # The channel has been closed.
            try:
                stub.Identify(IdentifyRequest(), timeout=self._timeout)
                code = grpc.StatusCode.OK
            except grpc.RpcError as error:
                code = error.code()
        if code.name in ("CANCELLED", "DEADLINE_EXCEEDED", "UNAVAILABLE"):
            self._hang_up()
        else:
            self.answered()  # A refusal is an answer too.
        return code

    def _hang_up(self) -> None:
        with self._lock:
            channel, self._channel = self._channel, None
        if channel:
            channel.close()

    def _count_bytes(self, now: float) -> None:
        with self._lock:
            age = now - self._counted
            if age < _COUNT_EVERY * self._timeout:
                return
            self._counted = now
        earlier, self._counters = self._counters, self._traffic.counters()
        if age < self._timeout and any(
            counters.has_moved_since(earlier[name])
            for name, counters in self._counters.items()
            if name in earlier
        ):
            self._moved = now
