"""Messages that carry chunks or vectors, without the copies that protobuf makes of their megabytes.

The bytes on the wire are protobuf's own. Only the large fields are framed here.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from sparseshare.v1 import shares_pb2
from sparseshare.v1.storage_pb2 import VectorPiece

_VARINT, _BYTES = 0, 2
_LARGE = {
    shares_pb2.Chunk.LOW_BITS_FIELD_NUMBER: "low_bits",
    shares_pb2.Chunk.HIGH_BITS_FIELD_NUMBER: "high_bits",
    shares_pb2.Chunk.PLANES_FIELD_NUMBER: "planes",
}
_SMALL = [field.name for field in shares_pb2.Chunk.DESCRIPTOR.fields if field.number not in _LARGE]
_MOST_FIELDS = 32
_PIECE_OVERHEAD = 32
VECTOR_BYTES = 2 << 20


class Carrier:
    """It reads as a message that has one field and nothing else."""

    batch: Sequence[Any] = ()

    def __init__(self, name: str, value: Any) -> None:
        setattr(self, name, value)

    def HasField(self, name: str) -> bool:
        return name in vars(self)


def serialize_chunks(kind: Any, chunks: Sequence[Any]) -> bytes:
    """A message of that kind: with a `chunk` if there is one, and with a `batch` if there are more."""
    field = kind.CHUNK_FIELD_NUMBER if len(chunks) == 1 else kind.BATCH_FIELD_NUMBER
    parts: list[Any] = []
    for chunk in chunks:
        own = [shares_pb2.Chunk(**{name: getattr(chunk, name) for name in _SMALL}).SerializeToString()]
        for number, name in _LARGE.items():
            for item in chunk.planes if name == "planes" else [getattr(chunk, name)]:
                own += [_prefix(number, len(item)), item]
        parts += [_prefix(field, sum(map(len, own))), *own]
    return b"".join(parts)


def parse_chunks(kind: Any, data: bytes) -> Any:
    """As `kind.FromString(data)`. If it is plainly one chunk or one batch, the large fields are views."""
    with suppress(ValueError, IndexError):
        fields = list(_fields(memoryview(data)))
        numbers = [number for number, _, _ in fields]
        if numbers == [kind.CHUNK_FIELD_NUMBER]:
            return Carrier("chunk", _parse_chunk(fields[0][2]))
        if set(numbers) == {kind.BATCH_FIELD_NUMBER}:
            return Carrier("batch", [_parse_chunk(body) for _, _, body in fields])
    return kind.FromString(data)


def chunks_in(message: Any) -> Sequence[Any]:
    """Never none: a message without a chunk gives an empty one, which fails its checks."""
    return message.batch or [message.chunk]


def serialize_vectors(field: int, operands: Iterable[tuple[Any, memoryview]]) -> Iterator[bytes]:
    """Each panel's words as pieces in that field, in as few messages as their size allows."""
    parts: list[Any] = []
    room = VECTOR_BYTES
    for (segment, (kind, number)), words in operands:
        sub_share = shares_pb2.SubShare(kind=kind, number=number)
        small, rest = VectorPiece(sub_share=sub_share, segment=segment).SerializeToString(), words.cast("B")
        while rest:
            piece, rest = rest[:room], rest[room:]
            head = small + _prefix(VectorPiece.WORDS_FIELD_NUMBER, len(piece))
            parts += [_prefix(field, len(head) + len(piece)), head, piece]
            room -= len(piece) + _PIECE_OVERHEAD
            if room <= 0:
                yield b"".join(parts)
                parts, room = [], VECTOR_BYTES
    if parts:
        yield b"".join(parts)


def parse_vectors(kind: Any, name: str, data: bytes) -> Any:
    """As `kind.FromString(data)`. If it has only a few pieces in the named field, their words are views."""
    pieces = []
    try:
        for number, _, body in _fields(memoryview(data)):
            if number != kind.DESCRIPTOR.fields_by_name[name].number or body is None:
                raise ValueError
            small, large = _split(body, [VectorPiece.WORDS_FIELD_NUMBER])
            piece, (words,) = VectorPiece.FromString(small), large[VectorPiece.WORDS_FIELD_NUMBER]
            pieces.append(SimpleNamespace(sub_share=piece.sub_share, segment=piece.segment, words=words))
    except (ValueError, IndexError):
        return kind.FromString(data)
    return Carrier(name, pieces)


def _parse_chunk(body: memoryview | None) -> SimpleNamespace:
    if body is None:
        raise ValueError
    small, large = _split(body, _LARGE)
    message = shares_pb2.Chunk.FromString(small)
    fields = {name: getattr(message, name) for name in _SMALL}
    for number, name in _LARGE.items():
        fields[name] = large[number] if name == "planes" else [b"", *large[number]][-1]
    return SimpleNamespace(**fields)


def _split(body: memoryview, numbers: Iterable[int]) -> tuple[bytes, dict[int, list[memoryview]]]:
    """A message without these fields, and their contents."""
    small: list[memoryview] = []
    large: dict[int, list[memoryview]] = {number: [] for number in numbers}
    for number, whole, content in _fields(body):
        if number in large and content is not None:
            large[number].append(content)
        else:
            small.append(whole)
    return b"".join(small), large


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
