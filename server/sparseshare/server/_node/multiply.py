"""One Multiply call: its operands gathered, checked and multiplied in turn."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from sparseshare.core.errors import InvalidInputError, NotFoundError
from sparseshare.core.matrix.shapes import operand_and_product
from sparseshare.core.schemes.products import MAX_WORDS, Factor, WordMatrix
from sparseshare.core.schemes.registry import scheme_of
from sparseshare.core.theory.placement import SubShare, parse_sub_share
from sparseshare.server._node.cache import Cache
from sparseshare.server._node.store.catalogue import Located, Version
from sparseshare.server._node.store.disk import Disk
from sparseshare.server._rpc.errors import WrongStateError
from sparseshare.v1 import storage_pb2 as pb


class MultiplyCall:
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
        self._contents = manifest.contents
        self._transpose, self._vectors = begin.transpose, begin.vectors
        self._locate, self._disk, self._cache = locate, disk, cache

    def answers(
        self, first: pb.MultiplyRequest, rest: Iterator[pb.MultiplyRequest]
    ) -> Iterator[tuple[SubShare, memoryview]]:
        pieces = (piece for request in chain([first], rest) for piece in request.operands)
        for piece in pieces:
            sub_share = parse_sub_share(piece.sub_share)
            chunks = self._locate(sub_share)
            factor = scheme_of(self._contents.policy).factor(self._contents, sub_share)
            if factor is None or not chunks:
                raise NotFoundError(f"this node does not hold {sub_share}")
            if not 0 < max(factor.shape) * self._vectors <= MAX_WORDS or not min(factor.shape):
                raise InvalidInputError(f"an operand and its product have 1 to {MAX_WORDS:,} words")
            length, _ = operand_and_product(factor.shape, self._transpose)
            words = _gather(piece, pieces, 8 * self._vectors * length)
            vectors = np.frombuffer(words, "<u8").reshape(length, -1)
            yield sub_share, self._multiply(sub_share, chunks, factor, vectors).data

    def _multiply(
        self, sub_share: SubShare, chunks: list[Located], factor: Factor, vectors: WordMatrix
    ) -> WordMatrix:
        slabs = self._cache.get(
            (chunks[0].file, sub_share),
            factor.decoded_bytes(sum(chunk.entries for chunk in chunks)),
            lambda: factor.slabs(self._disk.read(chunks, check=True)),
        )
        return factor.multiply(slabs, vectors, self._transpose)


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
