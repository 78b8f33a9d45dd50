"""A supply of chunks that are all at hand."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext

from sparseshare.core.errors import CorruptionError
from sparseshare.core.format.headers import Opened
from sparseshare.core.shares.chunks import Chunk, Place
from sparseshare.core.shares.supply import Sequencer
from sparseshare.core.theory.placement import Kind, SubShare


class MemorySupply:
    """Takes checked chunks in any order, and with repeats."""

    def __init__(self, version: Opened, chunks: Iterable[Chunk]) -> None:
        self._version = version
        self._held: dict[SubShare, dict[Place, Chunk]] = {}
        for chunk in chunks:
            self._held.setdefault(chunk.sub_share, {})[chunk.place] = chunk

    def chunks(self, sub_share: SubShare, blocks: Sequence[int]) -> AbstractContextManager[Iterator[Chunk]]:
        return nullcontext(iter(self._verified(sub_share, blocks)))

    def stripes(
        self, kind: Kind, blocks: Sequence[int], slots: int
    ) -> AbstractContextManager[Iterator[Sequence[Chunk]]]:
        present = [sub_share for sub_share in self._held if sub_share.kind == kind]
        if len(present) < slots:
            raise CorruptionError(f"{slots} {kind.name} shares are needed, and {len(present)} were given")
        return nullcontext(zip(*(self._verified(share, blocks) for share in present[:slots]), strict=True))

    def _verified(self, sub_share: SubShare, blocks: Sequence[int]) -> list[Chunk]:
        sequencer = Sequencer(sub_share, blocks, self._version.tag_key)
        turns = {block: turn for turn, block in enumerate(blocks)}
        held = [chunk for chunk in self._held.get(sub_share, {}).values() if chunk.block in turns]
        held.sort(key=lambda chunk: (turns[chunk.block], chunk.piece))
        chunks = list(map(sequencer.accept, held))
        sequencer.finish()
        return chunks
