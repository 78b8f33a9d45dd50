"""The non-zero entries within a range of row-major positions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.matrix.planes import Planes, is_nonzero, take


class CsrPart(NamedTuple):
    """Views of a CSR matrix in the making, with room for just one range's entries."""

    width: int
    counts: NDArray[np.int64]
    """Of every row, from the one with position 0."""
    columns: NDArray[Any]
    planes: Planes


@dataclass(frozen=True, eq=False)
class Entries:
    """Everything in positions `start` to `start + span`. Offsets count from `start`, and ascend."""

    start: int
    span: int
    offsets: NDArray[np.int64]
    planes: Planes

    def __len__(self) -> int:
        return len(self.offsets)

    @property
    def stop(self) -> int:
        return self.start + self.span

    def moved(self, distance: int) -> "Entries":
        return replace(self, start=self.start + distance)

    def with_planes(self, planes: Planes) -> "Entries":
        return Entries(self.start, self.span, self.offsets, planes)

    def between(self, start: int, stop: int) -> "Entries":
        """The part that lies in a range of positions, which may reach beyond this one."""
        start = min(max(start, self.start), self.stop)
        stop = max(min(stop, self.stop), start)
        if (start, stop) == (self.start, self.stop):
            return self
        first, end = np.searchsorted(self.offsets, [start - self.start, stop - self.start])
        return self.sliced(slice(first, end), start, stop)

    def sliced(self, part: slice, start: int, stop: int) -> "Entries":
        """`between`, where it is known which entries those are."""
        offsets = self.offsets[part] - (start - self.start)
        return Entries(start, stop - start, offsets, tuple(plane[part] for plane in self.planes))

    def windows(self, span: int) -> Iterator["Entries"]:
        for start in range(self.start, max(self.stop, self.start + 1), span):
            yield self.between(start, start + span)

    def without_zeros(self) -> "Entries":
        nonzero = is_nonzero(self.planes)
        if nonzero.all():
            return self
        kept = np.flatnonzero(nonzero)
        return Entries(self.start, self.span, self.offsets.take(kept), take(self.planes, kept))

    def coordinates(self, columns: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        positions = self.offsets + self.start
        rows = positions // max(columns, 1)
        positions -= rows * columns
        return rows, positions

    def write(self, part: CsrPart) -> None:
        """There must be an entry."""
        width = part.width
        first, last = ((self.start + int(self.offsets[end])) // width for end in (0, -1))
        if last - first > len(self) // 8:
            rows, part.columns[:] = self.coordinates(width)
            lengths = np.bincount(rows - first)
        else:  # With long rows, finding their edges beats dividing every position.
            edges = np.arange(first, last + 2) * width - self.start
            lengths = np.diff(np.searchsorted(self.offsets, edges))
            np.subtract(self.offsets, np.repeat(edges[:-1], lengths), out=part.columns, casting="unsafe")
        part.counts[first : last + 1] += lengths
        self._write_planes(part)

    def _write_planes(self, part: CsrPart) -> None:
        for target, plane in zip(part.planes, self.planes, strict=True):
            target[:] = plane


def join(parts: Sequence[Entries]) -> Entries:
    """One range from consecutive ones."""
    if len(parts) == 1:
        return parts[0]
    start = parts[0].start
    offsets = np.concatenate([part.offsets + (part.start - start) for part in parts])
    planes = tuple(map(np.concatenate, zip(*(part.planes for part in parts), strict=True)))
    return Entries(start, parts[-1].stop - start, offsets, planes)


def in_order(span: int, positions: NDArray[np.int64], planes: Planes) -> Entries:
    """Entries from distinct positions in any order."""
    order = np.argsort(positions)
    return Entries(0, span, positions.take(order), take(planes, order))
