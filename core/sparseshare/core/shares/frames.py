"""The descriptor that starts a stored chunk, and that its checksum covers. docs/format.md specifies it."""

import struct
from typing import NamedTuple

from sparseshare.core.errors import CorruptionError, NewerFormatError

FRAME_FORMAT = 1
DIGEST_BYTES = 32
_MAGIC = b"SPSH"
_FIELDS = struct.Struct("<4sHBBBBH8sQIIQQII")
_PREFIX = struct.Struct("<4sH")
DESCRIPTOR_BYTES = _FIELDS.size
FRAME_OVERHEAD = DESCRIPTOR_BYTES + 2 * DIGEST_BYTES


class Descriptor(NamedTuple):
    """The fields in their stored order."""

    kind: int
    last: int
    complement: int
    rice_bits: int
    number: int
    widths: bytes
    block: int
    piece: int
    entries: int
    start: int
    span: int
    low_bytes: int
    high_bytes: int

    def encode(self) -> bytes:
        return _FIELDS.pack(_MAGIC, FRAME_FORMAT, *self)


def parse_descriptor(frame: bytes) -> Descriptor:
    magic, found = _PREFIX.unpack(frame[: _PREFIX.size].ljust(_PREFIX.size, b"\0"))
    if magic == _MAGIC and found > FRAME_FORMAT:
        raise NewerFormatError.of("a chunk", found, FRAME_FORMAT)
    if len(frame) < FRAME_OVERHEAD or (magic, found) != (_MAGIC, FRAME_FORMAT):
        raise CorruptionError("a stored chunk is truncated or is not a chunk")
    _magic, _format, *values = _FIELDS.unpack_from(frame)
    return Descriptor._make(values)
