"""Classical ramp sharing of every value, zeros included."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.planes import from_planes, is_nonzero, take, to_planes
from sparseshare.core.matrix.rows import Wanted
from sparseshare.core.matrix.subject import Subject
from sparseshare.core.schemes.classical.streams import Classical, Extent, Overlap, stretches
from sparseshare.core.schemes.contents import Form, Stored
from sparseshare.core.schemes.interface import Draft
from sparseshare.core.shares.stripes import ByteReader, stripe_bytes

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

    def extents(self, stored: Stored, overlaps: Sequence[Overlap], rows: Wanted) -> Iterator[Extent]:
        dtype, columns = stored.contents.dtype, stored.contents.columns
        stripe_cells = stripe_bytes(stored.contents.placement) // dtype.itemsize
        for run, held, _ in overlaps:
            edges = np.append(np.arange(held.start, held.stop, stripe_cells), held.stop)
            for first, stop in stretches(rows.meets_positions(edges[:-1], edges[1:], columns)):
                start, end = (
                    max(edges[first], rows.hull.start * columns),
                    min(edges[stop], rows.hull.stop * columns),
                )
                skipped, read = (int(edge - held.start) * dtype.itemsize for edge in (start, end))
                yield Extent(run, skipped, read, partial(_entries, range(start, end), dtype))


def _entries(positions: range, dtype: np.dtype[Any], reader: ByteReader) -> Iterator[Entries]:
    for start in positions[::_WINDOW]:
        span = min(_WINDOW, positions.stop - start)
        planes = to_planes(np.frombuffer(reader.read(span * dtype.itemsize), dtype))
        offsets = np.flatnonzero(is_nonzero(planes))
        yield Entries(start, span, offsets, take(planes, offsets))
