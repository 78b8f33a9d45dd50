"""A stream of bytes as stripes of ramp shares. The classical schemes and the secret header use it."""

from collections.abc import Iterable, Iterator, Sequence

from sparseshare.core.crypto import ramp
from sparseshare.core.crypto.keys import Dice
from sparseshare.core.errors import CorruptionError
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.shares.frames import FRAME_OVERHEAD
from sparseshare.core.theory.placement import Kind, Placement, SubShare
from sparseshare.core.util.buffers import Buffer
from sparseshare.core.util.threads import ordered_map

SHARE_BYTES = 1 << 18


def stripe_bytes(placement: Placement) -> int:
    return SHARE_BYTES * placement.parts


def striped_bytes(size: int, placement: Placement) -> int:
    """What one node stores of a stream of `size` bytes, frames included."""
    chunks = -(-size // stripe_bytes(placement))
    return -(-size // placement.parts) + chunks * FRAME_OVERHEAD


def share_stream(
    stream: Iterable[bytes], kind: Kind, first_block: int, placement: Placement, dice: Dice
) -> Iterator[list[Chunk]]:
    """The chunks of each stripe. The last stripe is shorter, and filled up with zeros to whole parts."""
    parts, tag_key = placement.parts, dice.keys.tags

    def share(numbered: tuple[int, bytes]) -> list[Chunk]:
        block, stripe = numbered
        noise = dice.stream(f"{kind.name} {block}")
        stripe += bytes(-len(stripe) % parts)
        shares = ramp.split_bytes(stripe, parts, placement.secrecy, placement.nodes, noise)
        return [
            Chunk.of_bytes(SubShare(kind, i), block, data).sealed(tag_key) for i, data in enumerate(shares)
        ]

    return ordered_map(share, enumerate(_cut(stream, stripe_bytes(placement)), first_block))


def open_stripe(chunks: Sequence[Chunk], placement: Placement) -> Buffer:
    return ramp.combine(_by_slot(chunks), placement.parts)


def recover_chunk(chunks: Sequence[Chunk], number: int, tag_key: bytes) -> Chunk:
    """The very chunk that a slot was first sent, from a quorum of the others."""
    data = ramp.recover_share(_by_slot(chunks), number)
    return Chunk.of_bytes(SubShare(Kind(chunks[0].kind), number), chunks[0].block, data).sealed(tag_key)


def _by_slot(chunks: Sequence[Chunk]) -> dict[int, Buffer]:
    shares = {chunk.number: chunk.planes[0] for chunk in chunks}
    if len(shares) < len(chunks):
        raise CorruptionError(f"a share of stripe {chunks[0].block} came twice")
    return shares


def _cut(stream: Iterable[bytes], size: int) -> Iterator[bytes]:
    held: list[memoryview] = []
    room = size
    for part in stream:
        data = memoryview(part)
        while len(data) >= room:
            yield b"".join([*held, data[:room]])
            held, data, room = [], data[room:], size
        held.append(data)
        room -= len(data)
    if room < size:
        yield b"".join(held)


class ByteReader:
    """Exact reads from an iterator of byte strings."""

    def __init__(self, stream: Iterator[Buffer]) -> None:
        self._stream = stream
        self._rest = memoryview(b"")

    def read(self, size: int) -> bytes:
        parts = []
        while size > len(self._rest):
            parts.append(self._rest)
            size -= len(self._rest)
            self._rest = memoryview(next(self._stream))
        parts.append(self._rest[:size])
        self._rest = self._rest[size:]
        return b"".join(parts)
