"""Row blocks of any sizes, regrouped for an encoder while only a few are held."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain

from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.entries import Entries, join
from sparseshare.core.matrix.shapes import check_shape
from sparseshare.core.matrix.sources import SortedSource, Source

_SAMPLE_NONZEROS = 1 << 18


def alike(sources: Iterable[Source]) -> Iterator[Source]:
    """The same blocks, provided that they stack into one array."""
    first = None
    for number, source in enumerate(sources):
        form = (source.shape[1:], source.dtype)
        first = first or form
        if not source.shape or form != first:
            raise InvalidInputError(
                f"block {number} has shape {source.shape} and dtype {source.dtype}, "
                f"and does not stack under rows of shape {first[0]} and dtype {first[1]}"
            )
        yield source
    if first is None:
        raise InvalidInputError("the iterator gave no blocks, so the matrix has no shape or dtype")


def estimate_density(sources: Iterator[Source]) -> tuple[float, Iterator[Source]]:
    """The density of the first rows, and the blocks again from the start."""
    seen, nonzeros, cells = [], 0, 0
    for source in sources:
        seen.append(SortedSource(source.shape, source.dtype, _owned(source.whole())))
        nonzeros, cells = nonzeros + source.nonzeros, cells + source.rows * source.columns
        if nonzeros >= _SAMPLE_NONZEROS:
            break
    return nonzeros / max(cells, 1), chain(seen, sources)


def in_rounds(sources: Iterable[Source], round_rows: int, most_held: int) -> Iterator[Source]:
    """Groups of whole rounds of rows, then the rest. Past `most_held` non-zeros, a round is cut short."""
    held: list[Entries] = []
    rows = nonzeros = 0
    for source in sources:
        check_shape((rows + source.rows, source.columns))
        held.append(_owned(source.whole()).moved(rows * source.columns))
        rows, nonzeros = rows + source.rows, nonzeros + source.nonzeros
        ready = rows - rows % round_rows
        if not ready and nonzeros > most_held:  # The rows are far denser than was expected.
            ready = rows
        if ready:
            entries, cut = join(held), ready * source.columns
            held = [entries.between(cut, entries.stop).moved(-cut)]
            rows, nonzeros = rows - ready, len(held[0])
            yield SortedSource((ready, *source.shape[1:]), source.dtype, entries.between(0, cut))
    if rows:
        yield SortedSource((rows, *source.shape[1:]), source.dtype, join(held))


def _owned(entries: Entries) -> Entries:
    """A copy, since an iterator may refill the buffer that it has just yielded."""
    return Entries(
        entries.start, entries.span, entries.offsets, tuple(plane.copy() for plane in entries.planes)
    )


def stacked(sources: Sequence[Source]) -> Source:
    """Blocks that are alike, each under the one before."""
    first, tops = sources[0], [0, *accumulate(source.rows for source in sources)]
    entries = join(
        [source.whole().moved(top * first.columns) for source, top in zip(sources, tops, strict=False)]
    )
    return SortedSource((tops[-1], *first.shape[1:]), first.dtype, entries)
