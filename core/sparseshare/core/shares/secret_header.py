"""The tables and labels of the secret header, as the streams that are shared among the nodes."""

import struct

from sparseshare.core.shares.stripes import striped_bytes
from sparseshare.core.theory.placement import Kind, Placement

_LENGTH = struct.Struct("<Q")
_GRAIN = 4096


def padded_size(size: int, kind: Kind) -> int:
    """All that nodes see of a part's length.

    How long labels are depends on what they say: "-1" takes a byte more than "1". So they are padded to a
    power of two. The length of a table follows from what nodes see anyway.
    """
    if not size:
        return 0
    grains = -(-(_LENGTH.size + size) // _GRAIN)
    if kind == Kind.LABELS:
        grains = 1 << (grains - 1).bit_length()
    return grains * _GRAIN


def wrap(data: bytes, kind: Kind) -> list[bytes]:
    if not data:
        return []
    return [_LENGTH.pack(len(data)), data, bytes(padded_size(len(data), kind) - _LENGTH.size - len(data))]


def unwrap(stream: bytes) -> bytes:
    if not stream:
        return b""
    (size,) = _LENGTH.unpack_from(stream)
    return stream[_LENGTH.size : _LENGTH.size + size]


def node_bytes(size: int, kind: Kind, placement: Placement) -> int:
    return striped_bytes(padded_size(size, kind), placement)
