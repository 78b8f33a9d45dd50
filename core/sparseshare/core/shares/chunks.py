"""The chunk: the unit in which a sub-share is sent, stored and checked. docs/format.md specifies it."""

import dataclasses
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from blake3 import blake3

from sparseshare.core.errors import CorruptionError
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.planes import Planes
from sparseshare.core.shares.coded import from_code
from sparseshare.core.shares.frames import (
    DESCRIPTOR_BYTES,
    DIGEST_BYTES,
    FRAME_OVERHEAD,
    Descriptor,
    parse_descriptor,
)
from sparseshare.core.shares.positions import PositionCode, encode_positions
from sparseshare.core.theory.placement import MAX_NODES, Kind, SubShare
from sparseshare.core.util.buffers import Buffer, bytes_of

MAX_CHUNK_BYTES = 15 << 18
"""Leaves room for the rest of a message within gRPC's default 4 MiB."""
MAX_CHUNK_ENTRIES = 1 << 20

_MAX_PLANES = 8
_KINDS = frozenset(Kind)
_EVERY_POSITION = PositionCode(complement=True, rice_bits=0, low_bits=b"", high_bits=b"")


def most_entries(widths: tuple[int, ...]) -> int:
    """How many entries always fit in a chunk: a coded position takes under nine bytes."""
    return (MAX_CHUNK_BYTES - FRAME_OVERHEAD - 64) // (sum(widths) + 9)


def rows_filling_a_chunk(row_entries: float, widths: tuple[int, ...]) -> int:
    """So many rows usually fit in one chunk, with room for chance."""
    if not row_entries:
        return 2**62
    return max(1, int(min(0.75 * most_entries(widths) / row_entries, 2**62)))


class Place(NamedTuple):
    """Which chunk of a version this is. A node lists its chunks in the order of their places."""

    kind: int
    number: int
    block: int
    piece: int


@dataclass(frozen=True, repr=False)
class Chunk:
    """A share's entries in positions `start` to `start + span` of one block."""

    kind: int
    number: int
    block: int
    piece: int
    last: bool
    start: int
    span: int
    entries: int
    complement: bool
    rice_bits: int
    low_bits: Buffer
    high_bits: Buffer
    widths: tuple[int, ...]
    planes: tuple[Buffer, ...]
    checksum: bytes = b""
    tag: bytes = b""

    @classmethod
    def of(
        cls,
        sub_share: SubShare,
        block: int,
        piece: int,
        last: bool,
        share: Entries,
        code: PositionCode | None,
    ) -> "Chunk":
        """An unsealed chunk. `code` saves coding positions that the other share has coded already."""
        code = code or encode_positions(share.offsets, share.span)
        return cls(
            kind=sub_share.kind,
            number=sub_share.number,
            block=block,
            piece=piece,
            last=last,
            start=share.start,
            span=share.span,
            entries=len(share),
            **code._asdict(),
            widths=tuple(plane.itemsize for plane in share.planes),
            planes=tuple(map(bytes_of, share.planes)),
        )

    @classmethod
    def of_bytes(cls, sub_share: SubShare, block: int, data: Buffer) -> "Chunk":
        """An unsealed chunk that is a whole block, and in which every position holds one byte."""
        return cls(
            kind=sub_share.kind,
            number=sub_share.number,
            block=block,
            piece=0,
            last=True,
            start=0,
            span=len(data),
            entries=len(data),
            **_EVERY_POSITION._asdict(),
            widths=(1,),
            planes=(data,),
        )

    @classmethod
    def from_message(cls, message: Any) -> "Chunk":
        """A checked chunk from any object with the same fields, such as the protobuf message."""
        values = {field.name: getattr(message, field.name) for field in dataclasses.fields(cls)}
        if max(len(values["widths"]), len(values["planes"])) > _MAX_PLANES:
            raise CorruptionError(f"a chunk has more than {_MAX_PLANES} planes")
        values |= {"widths": tuple(values["widths"]), "planes": tuple(values["planes"])}
        return cls(**values).checked()

    def fields(self) -> Any:
        """As a dictionary, which protobuf takes in place of a message."""
        copied = {"low_bits": bytes(self.low_bits), "high_bits": bytes(self.high_bits)}
        return vars(self) | copied | {"planes": tuple(map(bytes, self.planes))}

    @property
    def sub_share(self) -> SubShare:
        return SubShare(Kind(self.kind), self.number)

    @property
    def place(self) -> "Place":
        return Place(self.kind, self.number, self.block, self.piece)

    @property
    def code(self) -> PositionCode:
        return PositionCode(self.complement, self.rice_bits, self.low_bits, self.high_bits)

    @property
    def size(self) -> int:
        """Bytes on disk."""
        return FRAME_OVERHEAD + sum(map(len, self._body()))

    def sealed(self, tag_key: bytes) -> "Chunk":
        checksum = self._digest()
        return replace(self, checksum=checksum, tag=blake3(checksum, key=tag_key).digest())

    def is_authentic(self, tag_key: bytes) -> bool:
        """Whether the owner wrote this checked chunk. Nodes can recompute a checksum, but not a tag."""
        return self.tag == blake3(self.checksum, key=tag_key).digest()

    def checked(self) -> "Chunk":
        if self.size > MAX_CHUNK_BYTES or self.entries > MAX_CHUNK_ENTRIES:
            raise CorruptionError(f"a chunk exceeds {MAX_CHUNK_BYTES} bytes or {MAX_CHUNK_ENTRIES} entries")
        rules = {
            "sub-share": self.kind in _KINDS and self.number < MAX_NODES,
            "range": self.entries <= self.span and max(self.start + self.span, self.block) < 2**63,
            "position code": self.rice_bits < 63,
            "word widths": bool(self.widths) and set(self.widths) <= {1, 2, 4, 8},
            "planes": list(map(len, self.planes)) == [self.entries * width for width in self.widths],
            "tag": len(self.tag) == DIGEST_BYTES,
        }
        for part, holds in rules.items():
            if not holds:
                raise CorruptionError(f"a chunk has an invalid {part} field")
        if self.checksum != self._digest():
            raise CorruptionError(f"block {self.block} of {self.sub_share} fails its checksum")
        return self

    @property
    def words(self) -> Planes:
        return tuple(
            np.frombuffer(plane, f"<u{width}") for plane, width in zip(self.planes, self.widths, strict=True)
        )

    def has_positions_of(self, other: "Chunk") -> bool:
        extent, others = ((each.start, each.span, each.entries) for each in (self, other))
        return extent == others and self.code.is_same(other.code)

    def decode(self, planes: slice = slice(None)) -> Entries:
        return from_code(self.start, self.span, self.code, self.words[planes])

    def frame(self) -> list[Buffer]:
        """The stored form, in parts that a caller can write without joining them."""
        return [self._descriptor(), self.checksum, self.tag, *self._body()]

    def _body(self) -> list[Buffer]:
        return [self.low_bits, self.high_bits, *self.planes]

    def _descriptor(self) -> bytes:
        return Descriptor(
            kind=self.kind,
            last=self.last,
            complement=self.complement,
            rice_bits=self.rice_bits,
            number=self.number,
            widths=bytes(self.widths),
            block=self.block,
            piece=self.piece,
            entries=self.entries,
            start=self.start,
            span=self.span,
            low_bytes=len(self.low_bits),
            high_bytes=len(self.high_bits),
        ).encode()

    def _digest(self) -> bytes:
        digest = blake3(self._descriptor())
        for part in self._body():
            digest.update(part)
        return digest.digest()


def parse_frame(frame: bytes, *, check: bool = True) -> Chunk:
    """The chunk in a stored frame. Only one who passes it on to be checked may skip the check."""
    head = parse_descriptor(frame)
    widths = tuple(head.widths.rstrip(b"\0"))
    sizes = [DIGEST_BYTES, DIGEST_BYTES, head.low_bytes, head.high_bytes]
    sizes += [head.entries * width for width in widths]
    edges = list(accumulate(sizes, initial=DESCRIPTOR_BYTES))
    if edges[-1] != len(frame) or not {head.last, head.complement} <= {0, 1}:
        raise CorruptionError("a stored chunk does not match its descriptor")
    parts = (memoryview(frame)[start:stop] for start, stop in pairwise(edges))
    checksum, tag, low_bits, high_bits, *planes = parts
    chunk = Chunk(
        kind=head.kind,
        number=head.number,
        block=head.block,
        piece=head.piece,
        last=bool(head.last),
        start=head.start,
        span=head.span,
        entries=head.entries,
        complement=bool(head.complement),
        rice_bits=head.rice_bits,
        low_bits=low_bits,
        high_bits=high_bits,
        widths=widths,
        planes=tuple(planes),
        checksum=bytes(checksum),
        tag=bytes(tag),
    )
    return chunk.checked() if check else chunk


class Tally:
    """The count, size and digest of an upload's chunks, by which both ends know that it is whole."""

    def __init__(self) -> None:
        self.chunks = 0
        self.size = 0
        self._digest = blake3()

    def add(self, chunk: Chunk) -> None:
        self.chunks += 1
        self.size += chunk.size
        self._digest.update(chunk.checksum + chunk.tag)

    @property
    def digest(self) -> bytes:
        return self._digest.digest()

    def fields(self) -> dict[str, Any]:
        return {"chunks": self.chunks, "size": self.size, "digest": self.digest}
