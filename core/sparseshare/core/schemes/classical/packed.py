"""Classical ramp sharing of the matrix once it is compressed."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.matrix.cutting import Cutter
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.rows import Wanted
from sparseshare.core.matrix.subject import Subject
from sparseshare.core.schemes.classical.packing import RECORD, RECORD_ENTRIES, pack, unpack
from sparseshare.core.schemes.classical.streams import Classical, Extent, Overlap, stretches
from sparseshare.core.schemes.contents import Form, Stored
from sparseshare.core.schemes.interface import Draft
from sparseshare.core.shares.positions import expected_bits
from sparseshare.core.shares.stripes import ByteReader
from sparseshare.core.theory.placement import Kind
from sparseshare.core.util.threads import decoding_map, ordered_map


class Packed(Classical):
    name = "packed"
    leaks = "only the compressed size"
    size_shown = "the compressed size, which tells roughly how many non-zeros there are"

    def stored_density(self, density: float) -> float:
        return density

    def stream_bytes(self, subject: Subject) -> tuple[int, int]:
        """A real matrix is compressed to find out. A described one is taken to have incompressible values."""
        if subject.source is None:
            records = max(-(-subject.nonzeros // RECORD_ENTRIES), 1) if subject.cells else 0
            value = 0 if subject.dtype.kind == "b" else subject.dtype.itemsize
            size = math.ceil(subject.nonzeros * (value + expected_bits(subject.density) / 8))
        else:
            sizes = [len(record) for _, record in _records(subject.source.pieces())]
            records, size = len(sizes), sum(sizes)
        return size, records * RECORD.itemsize

    def to_bytes(self, pieces: Iterator[Entries], form: Form, draft: Draft) -> Iterator[bytes]:
        for span, record in _records(pieces):
            draft.tables[Kind.TABLES].append(np.array((span, len(record)), RECORD).tobytes())
            yield record

    def extents(self, stored: Stored, overlaps: Sequence[Overlap], rows: Wanted) -> Iterator[Extent]:
        contents, places = stored.contents, sorted({overlap.segment for overlap in overlaps})
        tables = dict(zip(places, stored.of_segments(places).secret(Kind.TABLES), strict=True))
        for place, runs in groupby(overlaps, lambda overlap: overlap.segment):
            table = np.frombuffer(tables[place], RECORD)
            spans = table["span"].astype(np.int64)
            ends = np.cumsum(spans) + contents.row_ranges[place].start * contents.columns
            is_wanted = rows.meets_positions(ends - spans, ends, contents.columns)
            for run, held, _ in runs:
                top, bottom = np.searchsorted(ends, [held.start, held.stop], "right")
                own, own_ends = table[top:bottom], ends[top:bottom]
                starts = [0, *np.cumsum(own["size"]).tolist()]
                for first, stop in stretches(is_wanted[top:bottom]):
                    decode = partial(_entries, own[first:stop], own_ends[first:stop], contents.dtype)
                    yield Extent(run, starts[first], starts[stop], decode)


def _records(pieces: Iterator[Entries]) -> Iterator[tuple[int, bytes]]:
    """Each record, with the number of positions that it covers."""
    parts = (part for part in Cutter(RECORD_ENTRIES).cut(pieces) if part.span)
    return ordered_map(lambda part: (part.span, pack(part)), parts)


def _entries(
    records: NDArray[Any], ends: NDArray[np.int64], dtype: np.dtype[Any], reader: ByteReader
) -> Iterator[Entries]:
    steps = (
        partial(unpack, reader.read(size), end - span, span, dtype)
        for (span, size), end in zip(records.tolist(), ends.tolist(), strict=True)
    )
    return decoding_map(lambda step: step(), steps)
