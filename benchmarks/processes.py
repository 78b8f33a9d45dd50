"""Child processes that do not outlive the run."""

import socket
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

LOOPBACK = "127.0.0.1"


@contextmanager
def running(
    command: Sequence[str | Path], output: int | IO[bytes], errors: int | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """The command must stop when its input closes, which covers this process being killed outright."""
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=output, stderr=errors, process_group=0
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def free_ports(count: int) -> list[int]:
    """For servers whose address goes into a config before they start."""
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in held]
