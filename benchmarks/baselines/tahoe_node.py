"""The `tahoe` command, with its log port on loopback. It runs in Tahoe's own venv.

Tahoe opens that port on every interface, and has no setting for it.
"""

import socket
import sys
from typing import Any

from allmydata.scripts.runner import run
from allmydata.util import iputil


def listen_on_loopback(tub: Any) -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port: int = listener.getsockname()[1]
    tub.listenOn(f"tcp:{port}:interface=127.0.0.1")
    tub.setLocation(f"tcp:127.0.0.1:{port}")
    return port


if __name__ == "__main__":
    iputil.listenOnUnused = listen_on_loopback
    sys.exit(run())
