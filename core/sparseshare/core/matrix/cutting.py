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
        first, start = 0, entries.start
        while self._length + len(entries) - first > self._count:
            end = first + self._count - self._length
            cut = entries.start + int(entries.offsets[end])
            full = join([*self._held, entries.sliced(slice(first, end), start, cut)])
            self._held, self._length, first, start = [], 0, end, cut
            yield full
        self._held.append(
            entries.sliced(slice(first, None), start, entries.stop) if start > entries.start else entries
        )
        self._length += len(entries) - first

    def finish(self) -> Entries:
        return join(self._held)

    def cut(self, pieces: Iterable[Entries]) -> Iterator[Entries]:
        for piece in pieces:
            yield from self.add(piece)
        if self._held:
            yield self.finish()
