"""Encoding a part once without sending it, so that no later attempt can send anything else.

Under one seed, other bytes would give a node the difference of two secrets. They can come from other rows,
or from a worker that compresses, samples or rounds otherwise, so it is the chunks that are compared.
"""

import platform
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from itertools import chain, islice

import numpy as np
import zstandard
from blake3 import blake3

from sparseshare.core.crypto.randomness import derive
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.sources import Source
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.sharing.encoder import Encoder, Written

_MARK_BYTES = 8  # Of a chunk's keyed tag. The driver holds one for every chunk.


@dataclass(frozen=True)
class Rehearsal:
    part: int
    rows_digest: bytes
    marks: bytes
    software: tuple[str, ...]

    def repeat(self, encoder: Encoder, source: Source, written: Written) -> Iterator[Chunk]:
        """The rehearsed chunks again. Each is checked before it is given, so no other can be sent."""
        if _digest_rows(encoder, source) != self.rows_digest:
            raise InvalidInputError(
                f"row chunk {self.part} changed when Dask computed it again, so a retry could show a node "
                "two sharings: make the array deterministic, or persist() it"
            )
        if _software() != self.software:
            # A difference is likely, so all are checked before any is sent. There may be too many to hold.
            for _ in self._checked(_encode(encoder, source, self.part, Written())):
                pass
        chunks = self._checked(_encode(encoder, source, self.part, written))
        return chain(list(islice(chunks, 1)), chunks)  # If the first differs, no node is even called.

    def _checked(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        at = 0
        for chunk in chunks:
            if _mark(chunk) != self.marks[at : at + _MARK_BYTES]:
                raise self._differs()
            at += _MARK_BYTES
            yield chunk
        if at != len(self.marks):
            raise self._differs()

    def _differs(self) -> InvalidInputError:
        pairs = zip(self.software, _software(), strict=True)
        causes = ", ".join(f"{there} and {here}" for there, here in pairs if there != here)
        return InvalidInputError(
            f"two workers{f' ({causes})' if causes else ''} encode row chunk {self.part} differently, so a "
            "retry could show a node other bytes under the same randomness: run the same sparseshare, numpy "
            "and zstandard, on one kind of processor, on every worker"
        )


def rehearse(encoder: Encoder, source: Source, part: int) -> Rehearsal:
    marks = b"".join(map(_mark, _encode(encoder, source, part, Written())))
    return Rehearsal(part, _digest_rows(encoder, source), marks, _software())


def _encode(encoder: Encoder, source: Source, part: int, written: Written) -> Iterator[Chunk]:
    return encoder.encode([source], written, part)


def _mark(chunk: Chunk) -> bytes:
    return chunk.tag[:_MARK_BYTES]


def _digest_rows(encoder: Encoder, source: Source) -> bytes:
    digest = blake3(f"{source.shape} {source.dtype}".encode(), key=derive(encoder.keys.key, "rehearsed rows"))
    for piece in source.pieces():
        digest.update(f"{piece.start} {piece.span} {len(piece)}".encode())
        for words in (piece.offsets, *piece.planes):
            digest.update(words.tobytes())
    return digest.digest()


def _software() -> tuple[str, ...]:
    """The usual causes of a difference. Workers that differ here, and not in their chunks, are accepted."""
    return (
        f"sparseshare {_own_version()}",
        f"numpy {np.__version__}",
        f"zstandard {zstandard.__version__}",
        f"libzstd {'.'.join(map(str, zstandard.ZSTD_VERSION))}",
        f"{platform.system()} on {platform.machine()}",
    )


@cache
def _own_version() -> str:
    try:
        return metadata.version("sparseshare")
    except metadata.PackageNotFoundError:
        return "from source"
