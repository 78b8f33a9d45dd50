"""The kernel's count of bytes to and from a server. gRPC shows whole messages, which can take minutes."""

import os
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from sparseshare.v1.transport import split_address

# From Linux's struct tcp_info: unacked, bytes_acked, bytes_received and notsent_bytes.
_TCP_INFO = struct.Struct("=24xI92xQQ8xI")
_MORE_THAN_PINGS = 1000


class Counters(NamedTuple):
    acknowledged: int
    received: int
    backlog: bool

    def has_moved_since(self, earlier: "Counters") -> bool:
        """A frozen server's kernel still acknowledges small requests, but those leave no backlog."""
        sending = earlier.backlog and self.acknowledged - earlier.acknowledged > _MORE_THAN_PINGS
        return sending or self.received - earlier.received > _MORE_THAN_PINGS


class Traffic:
    def __init__(self, address: str) -> None:
        self._host, self._port = split_address(address)

    def counters(self) -> dict[str, Counters]:
        """For each of this process's connections to the server. Empty off Linux, and behind a proxy."""
        return {
            name: counters
            for name, host, port, counters in _connections()
            if port == self._port and host.removeprefix("::ffff:") in self._hosts
        }

    @cached_property
    def _hosts(self) -> set[str]:
        try:
            return {str(address[0]) for *_, address in socket.getaddrinfo(self._host, self._port)}
        except OSError:
            return set()


def _connections() -> Iterator[tuple[str, str, int, Counters]]:
    if sys.platform != "linux":
        return
    with suppress(OSError):
        for entry in Path("/proc/self/fd").iterdir():
            # Descriptors close meanwhile, and not every socket is TCP.
            with suppress(OSError, struct.error):
                if (name := os.fspath(entry.readlink())).startswith("socket:"):
                    yield name, *_inspect(int(entry.name))


def _inspect(descriptor: int) -> tuple[str, int, Counters]:
    duplicate = os.dup(descriptor)
    try:
        # Declared non-blocking, the socket has no flag changed by Python.
        copy = socket.socket(socket.AF_INET6, socket.SOCK_STREAM | socket.SOCK_NONBLOCK, 0, duplicate)
    except OSError:
        os.close(duplicate)
        raise
    with copy:
        info = copy.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
        host, port, *_ = copy.getpeername()
    in_flight, acknowledged, received, unsent = _TCP_INFO.unpack(info)
    return host, port, Counters(acknowledged, received, bool(in_flight or unsent))
