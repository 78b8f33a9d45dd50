"""Transport settings and limits on which clients and servers must agree."""

import ipaddress
import re
import ssl
from pathlib import Path
from typing import Any

MAX_MESSAGE_BYTES = 4 << 20
PIECE_BYTES = 2 << 20
"""Listings and labels travel in pieces of this size."""
LIST_ENTRIES = 1 << 16
"""Plaintext entries in one message to or from the dealer."""
NODE_ID_KEY = "sparseshare-node-id"
"""In the initial metadata with which a node answers `begin`."""

# A ping queues behind megabytes of chunks, which take minutes on a slow link.
_PING_MILLISECONDS = 600_000

COMMON_OPTIONS: tuple[tuple[str, Any], ...] = (
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.keepalive_time_ms", 20_000),
    # The keepalive time-out alone does not notice a frozen peer. The ping time-out does.
    ("grpc.keepalive_timeout_ms", _PING_MILLISECONDS),
    ("grpc.http2.ping_timeout_ms", _PING_MILLISECONDS),
    ("grpc.http2.max_pings_without_data", 0),
)

_ADDRESS = re.compile(r"(?P<host>\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9_.-]+):(?P<port>[0-9]{1,5})")


def reuse_buffers() -> None:
    """Once glibc has freed a block this large it keeps smaller ones, so messages cause no page faults."""
    bytes(3 * MAX_MESSAGE_BYTES)


def split_address(address: str) -> tuple[str, int]:
    """The host, without an IPv6 address's brackets, and the port. Raises ValueError."""
    match = _ADDRESS.fullmatch(address) if isinstance(address, str) else None
    if match is None or int(match["port"]) > 65535:
        raise ValueError(f"an address is HOST:PORT, not {address!r}")
    return match["host"].strip("[]"), int(match["port"])


def is_loopback(address: str) -> bool:
    """By the address as written: a name that resolves to loopback today may not tomorrow."""
    host, _ = split_address(address)
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def read_credentials(folder: Path) -> tuple[bytes, bytes, bytes]:
    """The authority's certificate, the key and the certificate in a TLS folder. Raises ValueError."""
    paths = [folder / name for name in ("ca.pem", "key.pem", "cert.pem")]
    try:
        authority, key, certificate = (path.read_bytes() for path in paths)
        # gRPC reports a bad file only as a failed connection. The ssl module says what is wrong with it.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(paths[0])
        context.load_cert_chain(paths[2], paths[1], password="")
    except OSError as error:
        raise ValueError(f"{folder} needs ca.pem, and a cert.pem and key.pem that match: {error}") from None
    return authority, key, certificate
