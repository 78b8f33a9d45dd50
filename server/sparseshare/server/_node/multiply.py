"""One Multiply call: its operands gathered, checked and multiplied in turn."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from sparseshare.core.errors import InvalidInputError, NotFoundError
from sparseshare.core.schemes.sparse import products
from sparseshare.core.theory.placement import SPARSE_KINDS, SubShare, parse_sub_share, sub_share_rows
from sparseshare.server._node.cache import Cache
from sparseshare.server._node.store.catalogue import Located, Version
from sparseshare.server._node.store.disk import Disk
from sparseshare.server._rpc.errors import WrongStateError
from sparseshare.v1 import storage_pb2 as pb


class Multiplier:
    def __init__(
        self,
        version: Version,
        begin: pb.MultiplyRequest.Begin,
        locate: Callable[[SubShare], list[Located]],
        disk: Disk,
        cache: Cache[Any],
    ) -> None:
        if version.header is None:
            raise NotFoundError(f"version {version.version} is not prepared on this node")
        manifest = version.header.parse()
        if manifest.contents is None or not manifest.contents.policy.compute:
            raise WrongStateError("the matrix was not stored with compute=True")
        self._heights = sub_share_rows(manifest.contents.runs, len(manifest.nodes))
        self._columns = manifest.contents.shape[-1]
        self._transpose, self._vectors = begin.transpose, begin.vectors
        self._locate, self._disk, self._cache = locate, disk, cache

    def answers(
        self, first: pb.MultiplyRequest, rest: Iterator[pb.MultiplyRequest]
    ) -> Iterator[tuple[SubShare, memoryview]]:
        pieces = (piece for request in chain([first], rest) for piece in request.operands)
        for piece in pieces:
            sub_share = parse_sub_share(piece.sub_share)
            chunks = self._locate(sub_share)
            if sub_share.kind not in SPARSE_KINDS or not chunks or sub_share.number >= len(self._heights):
                raise NotFoundError(f"this node does not hold {sub_share}")
            shape = (self._heights[sub_share.number], self._columns)
            if not 0 < max(shape) * self._vectors <= products.MAX_WORDS or not min(shape):
                raise InvalidInputError(f"an operand and its product have 1 to {products.MAX_WORDS:,} words")
            words = _gather(piece, pieces, 8 * self._vectors * shape[not self._transpose])
            vectors = np.frombuffer(words, "<u8").reshape(-1, self._vectors)
            yield sub_share, self._multiply(sub_share, chunks, shape, vectors).data

    def _multiply(
        self, sub_share: SubShare, chunks: list[Located], shape: tuple[int, int], vectors: products.WordMatrix
    ) -> products.WordMatrix:
        size = products.decoded_bytes(sum(chunk.entries for chunk in chunks), shape[0])
        slabs = self._cache.get(
            (chunks[0].file, sub_share),
            size,
            lambda: products.slabs(self._disk.read(chunks, check=True), shape),
        )
        return products.multiply(slabs, shape, vectors, self._transpose)


def _gather(first: pb.VectorPiece, pieces: Iterator[pb.VectorPiece], size: int) -> bytes:
    parts, missing = [], size
    for piece in chain([first], pieces):
        parts.append(piece.words)
        missing -= len(parts[-1])
        if missing <= 0 or piece.sub_share != first.sub_share:
            break
    if missing or piece.sub_share != first.sub_share:
        raise InvalidInputError(f"the operand must have {size:,} bytes")
    return b"".join(parts)
