"""A network on loopback: each link is a TCP relay that can be delayed, capped, stalled and cut."""

import asyncio
import socket
import threading
from contextlib import suppress

from sparseshare.v1.transport import split_address

_PACKET = 8192
_WINDOW_PACKETS = 2048


class Bandwidth:
    """Bytes a second, for all the links that are given this one."""

    def __init__(self, rate):
        self._rate = rate
        self._free_at = 0.0

    async def carry(self, size):
        now = asyncio.get_running_loop().time()
        self._free_at = max(self._free_at, now - 0.01) + size / self._rate
        await asyncio.sleep(self._free_at - now)


class Network:
    """Runs all its links on one thread, until it is closed."""

    def __init__(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def link(self, target, delay=0.0, bandwidth=None, listen_in=None):
        link = Link(target, delay, bandwidth, listen_in, self._run)
        self._loop.call_soon_threadsafe(link.start)
        return link

    def links(self, targets, delays=None, bandwidth=None):
        delays = delays or [0] * len(targets)
        return [self.link(target, delay, bandwidth) for target, delay in zip(targets, delays, strict=True)]

    def close(self):
        async def end_tasks():
            tasks = asyncio.all_tasks() - {asyncio.current_task()}
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

        self._run(end_tasks())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()


class Link:
    """`delay` (seconds, one way) and `bandwidth` may be changed at any time.

    `listen_in` makes a function for each connection, which is given all that the client sends on it.
    """

    def __init__(self, target, delay, bandwidth, listen_in, run):
        self.delay, self.bandwidth = delay, bandwidth
        self.bytes_up = self.bytes_down = 0
        self._target, self._listen_in, self._run = split_address(target), listen_in, run
        self._is_stalled = self._is_cut = False
        self._relays = set()
        self._listener = _socket()
        self._listener.bind(("127.0.0.1", 0))
        self._listener.listen()
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"

    def start(self):
        self._accepting = asyncio.ensure_future(self._accept())

    def stall(self):
        """Connections stay open, and nothing passes."""
        self._is_stalled = True

    def cut(self):
        """Connections are broken, old and new."""

        async def cancel():
            self._is_cut = True
            for relay in self._relays:
                relay.cancel()

        self._run(cancel())

    def heal(self):
        self.delay, self.bandwidth = 0.0, None
        self._is_stalled = self._is_cut = False

    async def _accept(self):
        with self._listener:
            while True:
                client, _ = await asyncio.get_running_loop().sock_accept(self._listener)
                relay = asyncio.ensure_future(self._relay(client))
                self._relays.add(relay)
                relay.add_done_callback(self._relays.discard)

    async def _relay(self, client):
        with client, _socket() as node, suppress(OSError, ExceptionGroup):
            if self._is_cut:
                return
            await asyncio.get_running_loop().sock_connect(node, self._target)
            async with asyncio.TaskGroup() as tasks:
                for source, sink in ((client, node), (node, client)):
                    in_flight = asyncio.Queue(_WINDOW_PACKETS)
                    tasks.create_task(self._take(source, in_flight, is_up=source is client))
                    tasks.create_task(self._deliver(in_flight, sink))

    async def _take(self, source, in_flight, is_up):
        loop = asyncio.get_running_loop()
        overhear = self._listen_in() if is_up and self._listen_in else None
        while True:
            try:
                packet = await loop.sock_recv(source, _PACKET if self.bandwidth else 8 * _PACKET)
            except OSError:
                packet = b""
            while self._is_stalled:
                await asyncio.sleep(0.02)
            if bandwidth := self.bandwidth:
                await bandwidth.carry(len(packet))
            if is_up:
                self.bytes_up += len(packet)
            else:
                self.bytes_down += len(packet)
            if overhear:
                overhear(packet)
            await in_flight.put((loop.time() + self.delay, packet))
            if not packet:
                return

    async def _deliver(self, in_flight, sink):
        loop = asyncio.get_running_loop()
        while True:
            arrival, packet = await in_flight.get()
            await asyncio.sleep(arrival - loop.time())
            if not packet:
                raise ConnectionResetError  # It ends the other direction too.
            await loop.sock_sendall(sink, packet)


def _socket():
    """Loopback's huge segments and buffers would swallow a transfer before any cap applied."""
    made = socket.socket()
    made.setblocking(False)
    made.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
    made.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    made.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1400)
    return made
