"""One Multiply call: its operands gathered, checked and multiplied in turn."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain

from sparseshare.core.compute.lanes import aligned_zeros
from sparseshare.core.compute.words import WordMatrix
from sparseshare.core.errors import InvalidInputError, NotFoundError
from sparseshare.core.matrix.shapes import operand_and_product
from sparseshare.core.schemes.products import MAX_WORDS, Factor, Panel
from sparseshare.core.schemes.registry import scheme_of
from sparseshare.core.theory.placement import SubShare, parse_sub_share
from sparseshare.server._node.panels import Panels
from sparseshare.server._node.store.index import Located, Version
from sparseshare.server._rpc.errors import WrongStateError
from sparseshare.v1 import storage_pb2 as pb


class MultiplyCall:
    def __init__(
        self,
        revisions: Sequence[Version],
        begin: pb.MultiplyRequest.Begin,
        locate: Callable[[SubShare, range], list[Located]],
        panels: Panels,
    ) -> None:
        if revisions[0].header is None:
            raise NotFoundError(f"version {revisions[0].version} is not prepared on this node")
        self._headers = [each.header for each in revisions if each.header]
        contents = self._headers[0].parse().contents
        if contents is None or not contents.policy.compute:
            raise WrongStateError("the matrix was not stored with compute=True")
        self._transpose, self._vectors = begin.transpose, begin.vectors
        self._words = begin.words or 1
        self._locate, self._panels = locate, panels

    def answers(
        self, first: pb.MultiplyRequest, rest: Iterator[pb.MultiplyRequest]
    ) -> Iterator[tuple[Panel, memoryview]]:
        pieces = (piece for request in chain([first], rest) for piece in request.operands)
        for piece in pieces:
            panel = _panel(piece)
            factor = self._factor(panel)
            chunks = self._locate(panel.sub_share, factor.blocks)
            if self._words not in factor.word_counts:
                counts = " or ".join(map(str, factor.word_counts))
                raise InvalidInputError(f"an operand's entries have {counts} words, not {self._words}")
            row_words = self._vectors * self._words
            if not 0 < max(factor.shape) * row_words <= MAX_WORDS or not min(factor.shape):
                raise InvalidInputError(f"an operand and its product have 1 to {MAX_WORDS:,} words")
            length, _ = operand_and_product(factor.shape, self._transpose)
            operand = _gather(piece, pieces, row_words * length)
            slabs, vectors = (
                self._panels.slabs(panel, factor, chunks),
                operand.reshape(length, -1, self._words),
            )
            yield panel, factor.multiply(slabs, vectors, self._transpose).data

    def _factor(self, panel: Panel) -> Factor:
        for contents in (header.parse().matrix for header in self._headers):
            if factor := scheme_of(contents.policy).factor(contents, panel):
                return factor
        raise NotFoundError(f"this node does not hold {panel.sub_share} of segment {panel.segment}")


def _panel(piece: pb.VectorPiece) -> Panel:
    return Panel(piece.segment, parse_sub_share(piece.sub_share))


def _gather(first: pb.VectorPiece, pieces: Iterator[pb.VectorPiece], count: int) -> WordMatrix:
    operand, panel = aligned_zeros(count), _panel(first)
    missing = operand.data.cast("B")
    for piece in chain([first], pieces):
        if _panel(piece) != panel or len(words := piece.words) > len(missing):
            break
        missing[: len(words)] = words
        if not (missing := missing[len(words) :]):
            return operand
    raise InvalidInputError(f"the operand must have {operand.nbytes:,} bytes")
