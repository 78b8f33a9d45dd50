"""Messages that carry a chunk, without the copies that protobuf makes of its megabytes.

The bytes on the wire are protobuf's own. Only the large fields are framed here.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from sparseshare.v1 import shares_pb2

_VARINT, _BYTES = 0, 2
_LARGE = {
    shares_pb2.Chunk.LOW_BITS_FIELD_NUMBER: "low_bits",
    shares_pb2.Chunk.HIGH_BITS_FIELD_NUMBER: "high_bits",
    shares_pb2.Chunk.PLANES_FIELD_NUMBER: "planes",
}
_SMALL = [field.name for field in shares_pb2.Chunk.DESCRIPTOR.fields if field.number not in _LARGE]
_MOST_FIELDS = 32


class ChunkView:
    """It reads as a Chunk message, but its large fields are views of the bytes that came."""

    def __init__(self, small: shares_pb2.Chunk, large: dict[str, list[memoryview]]) -> None:
        vars(self).update({name: getattr(small, name) for name in _SMALL})
        self.low_bits, self.high_bits = ([b"", *large[name]][-1] for name in ("low_bits", "high_bits"))
        self.planes = large["planes"]


class Carrier(NamedTuple):
    """It reads as a message that has a chunk and nothing else."""

    chunk: ChunkView

    def HasField(self, name: str) -> bool:
        return name == "chunk"


def serialize_chunk(kind: Any, chunk: Any) -> bytes:
    """What `kind(chunk=chunk).SerializeToString()` stands for."""
    parts = [shares_pb2.Chunk(**{name: getattr(chunk, name) for name in _SMALL}).SerializeToString()]
    for number, name in _LARGE.items():
        for item in chunk.planes if name == "planes" else [getattr(chunk, name)]:
            parts += [_prefix(number, len(item)), item]
    return b"".join([_prefix(kind.CHUNK_FIELD_NUMBER, sum(map(len, parts))), *parts])


def parse_message(kind: Any, data: bytes) -> Any:
    """As `kind.FromString(data)`, to which it leaves whatever is not plainly one chunk."""
    small: list[memoryview] = []
    large: dict[str, list[memoryview]] = {name: [] for name in _LARGE.values()}
    try:
        ((number, _, body),) = _fields(memoryview(data))
        if number != kind.CHUNK_FIELD_NUMBER or body is None:
            raise ValueError
        for number, whole, content in _fields(body):
            if number in _LARGE and content is not None:
                large[_LARGE[number]].append(content)
            else:
                small.append(whole)
    except (ValueError, IndexError):
        return kind.FromString(data)
    return Carrier(ChunkView(shares_pb2.Chunk.FromString(b"".join(small)), large))


def _fields(data: memoryview) -> Iterator[tuple[int, memoryview, memoryview | None]]:
    """Each field's number and bytes, and its content if it has a length."""
    at = 0
    for _ in range(_MOST_FIELDS):
        if at == len(data):
            return
        key, after_key = _varint(data, at, longest=2)
        wire_type = key & 7
        value, after_value = _varint(data, after_key, longest=4 if wire_type == _BYTES else 10)
        end = after_value + value if wire_type == _BYTES else after_value
        if wire_type not in (_VARINT, _BYTES) or end > len(data):
            break
        yield key >> 3, data[at:end], data[after_value:end] if wire_type == _BYTES else None
        at = end
    raise ValueError


def _varint(data: memoryview, at: int, longest: int) -> tuple[int, int]:
    value = 0
    for place in range(longest):
        value |= (data[at + place] & 127) << 7 * place
        if data[at + place] < 128:
            return value, at + place + 1
    raise ValueError


def _prefix(number: int, size: int) -> bytes:
    encoded = bytearray()
    for value in (number << 3 | _BYTES, size):
        while value > 127:
            encoded.append(value & 127 | 128)
            value >>= 7
        encoded.append(value)
    return bytes(encoded)
