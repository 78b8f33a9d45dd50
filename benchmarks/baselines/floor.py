"""The floor: raw bytes over plain grpcio to processes that write and fsync them, and half of them back."""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import grpc

from baselines import floor_server
from processes import LOOPBACK, running
from timing import Seconds, Trial, progress, timed
from workloads import NODES, WrongResultError

_MESSAGE_SIZES = (1 << 18, 1 << 20, 3 << 20)
_TRIES_PER_SIZE = 2
_DEADLINE_SECONDS = 300


class _Floor:
    def __init__(
        self, channels: Sequence[grpc.Channel], files: Sequence[Path], pool: ThreadPoolExecutor, size: int
    ) -> None:
        self._writers = [channel.stream_unary(f"/{floor_server.SERVICE}/Write") for channel in channels]
        self._readers = [channel.unary_stream(f"/{floor_server.SERVICE}/Read") for channel in channels]
        self._files, self._pool = files, pool
        self._each = size // len(channels)

    def fastest_trial(self) -> Trial:
        """The round trip with the message sizes that suit this machine, one for each direction."""
        tries = [(size, self._round_trip(size, size)) for size in _MESSAGE_SIZES * _TRIES_PER_SIZE]
        write, read = (min((seconds[step], size) for size, seconds in tries)[1] for step in ("put", "get"))
        progress(f"  the floor writes in messages of up to {write >> 10} KiB, and reads in {read >> 10} KiB")
        return partial(self._round_trip, write, read)

    def _round_trip(self, write_message_bytes: int, read_message_bytes: int) -> Seconds:
        message = os.urandom(min(write_message_bytes, self._each))
        whole, rest = divmod(self._each, len(message))
        messages = [message] * whole + [message[:rest]] * bool(rest)
        put, written = timed(lambda: self._write(messages))
        get, read = timed(lambda: self._read(read_message_bytes))
        if set(written) != {self._each} or set(read) != {self._each // 2}:
            raise WrongResultError("the floor moved the wrong number of bytes")
        for file in self._files:
            file.unlink()
        return {"put": put, "get": get}

    def _write(self, messages: Sequence[bytes]) -> list[int]:
        calls = [write.future(iter(messages), _DEADLINE_SECONDS) for write in self._writers]
        return [int(call.result()) for call in calls]

    def _read(self, message_bytes: int) -> list[int]:
        request = floor_server.READ_REQUEST.pack(self._each // 2, message_bytes)
        calls = [read(request, _DEADLINE_SECONDS) for read in self._readers]
        return list(self._pool.map(lambda call: sum(map(len, call)), calls))


@contextmanager
def floor_trial(folder: Path, size: int) -> Iterator[Trial]:
    """A trial that stores `size` bytes in all."""
    files = [folder / f"floor-{number}" for number in range(NODES)]
    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor(NODES))
        channels = []
        for file in files:
            command = [sys.executable, "-P", floor_server.__file__, str(file)]
            server = stack.enter_context(running(command, subprocess.PIPE))
            assert server.stdout is not None
            address = f"{LOOPBACK}:{int(server.stdout.readline())}"
            channel = grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)])
            channels.append(stack.enter_context(channel))
        yield _Floor(channels, files, pool, size).fastest_trial()
