"""Regrouping consecutive entries into pieces of a fixed count."""

from collections.abc import Iterable, Iterator

from sparseshare.core.matrix.entries import Entries, join


class Cutter:
    """The cuts depend on the entries given alone, so a share's framing says nothing that it does not."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._held: list[Entries] = []
        self._length = 0

    def add(self, entries: Entries) -> Iterator[Entries]:
        """The pieces that are now full and not the last."""
        self._held.append(entries)
        self._length += len(entries)
        while self._length > self._count:
            held = join(self._held)
            cut = held.start + int(held.offsets[self._count])
            self._held = [held.between(cut, held.stop)]
            self._length -= self._count
            yield held.between(held.start, cut)

    def finish(self) -> Entries:
        return join(self._held)

    def cut(self, pieces: Iterable[Entries]) -> Iterator[Entries]:
        for piece in pieces:
            yield from self.add(piece)
        if self._held:
            yield self.finish()
