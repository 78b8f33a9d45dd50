"""Classical ramp sharing of every value, zeros included."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.planes import from_planes, is_nonzero, take, to_planes
from sparseshare.core.matrix.subject import Subject
from sparseshare.core.schemes.classical.streams import Classical, Extent, Overlap
from sparseshare.core.schemes.contents import Form, Stored
from sparseshare.core.schemes.interface import Draft
from sparseshare.core.shares.stripes import ByteReader

_WINDOW = 1 << 18


class Ramp(Classical):
    name = "ramp"
    leaks = "nothing, not even a size"
    size_shown = None

    def stored_density(self, density: float) -> float:
        return 1.0

    def stream_bytes(self, subject: Subject) -> tuple[int, int]:
        return subject.cells * subject.dtype.itemsize, 0

    def to_bytes(self, pieces: Iterator[Entries], form: Form, draft: Draft) -> Iterator[bytes]:
        for piece in pieces:
            for window in piece.windows(_WINDOW):
                cells = np.zeros(window.span, form.dtype)
                cells[window.offsets] = from_planes(window.planes, form.dtype)
                yield cells.tobytes()

    def extents(self, stored: Stored, overlaps: Iterable[Overlap]) -> Iterator[Extent]:
        dtype = stored.contents.dtype
        for run, held, wanted in overlaps:
            start, stop = ((edge - held.start) * dtype.itemsize for edge in (wanted.start, wanted.stop))
            yield Extent(run, start, stop, partial(_entries, wanted, dtype))


def _entries(positions: range, dtype: np.dtype[Any], reader: ByteReader) -> Iterator[Entries]:
    for start in positions[::_WINDOW]:
        span = min(_WINDOW, positions.stop - start)
        planes = to_planes(np.frombuffer(reader.read(span * dtype.itemsize), dtype))
        offsets = np.flatnonzero(is_nonzero(planes))
        yield Entries(start, span, offsets, take(planes, offsets))
