"""The kinds of input to `put`: a whole matrix, here or through a dealer, row blocks, or a Dask array."""

import numbers
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import chain, islice
from typing import Any, NamedTuple, Protocol

import numpy as np

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._interop.objects import is_instance, labels_and_notes, labels_of, to_source
from sparseshare.client._labels import Labels, check_labels, encode_labels
from sparseshare.client._util.notices import warn
from sparseshare.client._versions.uploads import Uploads
from sparseshare.client._write.dask import RowChunks
from sparseshare.client._write.dealt import DealtSharing
from sparseshare.core.errors import InvalidInputError, SparseShareWarning
from sparseshare.core.format.headers import Opened
from sparseshare.core.matrix import rounds
from sparseshare.core.matrix.shapes import flat_shape
from sparseshare.core.matrix.sources import Source
from sparseshare.core.policy import Policy
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.sharing.encoder import Encoder, Written

Progress = Callable[[int, int | None], object]
_FEW_NEGATIVE_ZEROS = 4


class Outline(NamedTuple):
    """What must be known before the first row is shared."""

    shape: tuple[int, ...]
    """With 0 rows where their number is not known yet."""
    dtype: np.dtype[Any]
    density: float
    whole: Source | None = None


class Intake(Protocol):
    def outline(self) -> Outline: ...

    def store(self, write: Uploads, encoder: Encoder, progress: Progress) -> Opened:
        """Upload every chunk, and give the version that is then ready to commit."""


def labels_to_store(matrix: Any, given: Labels | None) -> Labels | None:
    """Those given, or else the object's own. It warns of whatever else the object has."""
    own, notes = labels_and_notes(matrix)
    if isinstance(given, Labels) and (lost := own.row_data.keys() - given.row_data.keys()) and own._row_types:
        keys = ", ".join(map(repr, sorted(lost)))
        notes.append(f"labels= takes the place of the object's own labels, so {keys} is not stored")
    for note in notes:
        warn(note, SparseShareWarning)
    return given if given is not None or not (own or own._column_types) else own


def is_stream(matrix: Any) -> bool:
    is_other = isinstance(matrix, str | bytes | dict | list | tuple) or hasattr(matrix, "shape")
    return isinstance(matrix, Iterable) and not is_other


def take_in(
    cluster: Cluster, matrix: Any, policy: Policy, labels: Labels | None, density: float | None
) -> Intake:
    for value, kind in ((policy, Policy), (Labels() if labels is None else labels, Labels)):
        if not isinstance(value, kind):
            raise InvalidInputError(f"expected a {kind.__name__}, not {type(value).__name__}")
    if isinstance(matrix, list | tuple):
        raise InvalidInputError("a list is ambiguous: pass numpy.array(rows), or iter(blocks) for row blocks")
    streamed = is_stream(matrix)
    if density is not None and not (streamed and isinstance(density, numbers.Real) and 0 < density <= 1):
        raise InvalidInputError("density is a number above 0 and at most 1, and only for an iterator")
    if not streamed and not is_instance(matrix, "dask.array", "Array"):
        source = to_source(matrix)
        _warn_of_negative_zeros(source)
        return _Whole(cluster, source, Labels() if labels is None else labels)
    if policy.shuffle or cluster.dealer:
        needy = "shuffle=True" if policy.shuffle else "a dealer"
        raise InvalidInputError(f"{needy} needs the whole matrix at once, not an iterator or a Dask array")
    return (
        _Streamed(matrix, labels, density) if streamed else _Distributed(cluster, matrix, labels or Labels())
    )


class _Whole:
    def __init__(self, cluster: Cluster, source: Source, labels: Labels) -> None:
        self._cluster, self._source = cluster, source
        self._labels = _encoded(labels, source.shape)

    def outline(self) -> Outline:
        return Outline(self._source.shape, self._source.dtype, self._source.density, whole=self._source)

    def store(self, write: Uploads, encoder: Encoder, progress: Progress) -> Opened:
        source, written = self._source, Written()
        if dealer := self._cluster.dealer:
            dealt = DealtSharing(
                dealer, self._cluster.timeout, write.destination, source, encoder, self._labels
            )
            version = write.store_last(_reported(dealt.chunks(), written, source.rows, progress), dealt.seal)
            warn_of_digits(dealt.warning)
            return version
        version = write.store_last(
            _reported(encoder.encode_all([source], written, self._labels), written, source.rows, progress),
            lambda: encoder.seal(write.destination, written, self._labels),
        )
        warn_of_digits(encoder.warning(written))
        return version


class _Streamed:
    def __init__(self, blocks: Iterable[Any], labels: Labels | None, density: float | None) -> None:
        self._labels, self._density = labels, density
        self._sources = rounds.alike(self._converted(blocks))

    def outline(self) -> Outline:
        density = self._density
        if density is None:
            density, self._sources = rounds.estimate_density(self._sources)
        first = next(self._sources)
        _warn_of_negative_zeros(first)
        self._sources = chain(iter([first]), self._sources)
        return Outline((0, *first.shape[1:]), first.dtype, density)

    def store(self, write: Uploads, encoder: Encoder, progress: Progress) -> Opened:
        written = Written()
        grouped = encoder.in_rounds(self._sources)
        write.store(_reported(encoder.encode(grouped, written), written, None, progress))
        return _finish(write, encoder, written, self._labels or Labels(), part=1)

    def _converted(self, blocks: Iterable[Any]) -> Iterator[Source]:
        warned = self._labels is not None
        for block in blocks:
            if not warned and labels_of(block):
                warn("the names on the blocks are not stored: pass them as labels=", SparseShareWarning)
                warned = True
            yield to_source(block)


class _Distributed:
    def __init__(self, cluster: Cluster, array: Any, labels: Labels) -> None:
        check_labels(labels, *flat_shape(array.shape))
        self._cluster, self._array, self._labels = cluster, array, labels

    @cached_property
    def _rows(self) -> RowChunks:
        return RowChunks(self._array)

    def outline(self) -> Outline:
        return Outline(self._array.shape, self._rows.dtype, self._rows.density)

    def store(self, write: Uploads, encoder: Encoder, progress: Progress) -> Opened:
        progress(0, self._array.shape[0])
        written = self._rows.store(self._cluster, write, encoder)
        return _finish(write, encoder, written, self._labels, part=len(self._rows))


def _finish(write: Uploads, encoder: Encoder, written: Written, labels: Labels, part: int) -> Opened:
    """The labels can be checked only once the rows are counted, so they go in an upload of their own."""
    encoded = _encoded(labels, encoder.shape_of(written))
    warn_of_digits(encoder.warning(written))
    return write.store_last(
        encoder.encode_secrets(written, encoded),
        lambda: encoder.seal(write.destination, written, encoded),
        part,
    )


def _warn_of_negative_zeros(source: Source) -> None:
    """Multiplying by a mask, as pruning does, leaves -0.0 for each negative weight. One piece shows it."""
    if source.dtype.kind not in "fV" or source.dtype.itemsize > 8:
        return
    for piece in islice(source.pieces(), 1):
        (bits,) = piece.planes
        count = np.count_nonzero(bits == 1 << 8 * bits.itemsize - 1)
        if count >= max(len(bits) / 20, _FEW_NEGATIVE_ZEROS):
            warn(
                f"about {count / len(bits):.0%} of the entries are -0.0, which is kept bit for bit, and so "
                "is stored as a non-zero: to drop them, store weights + 0.0, or for scipy call "
                "eliminate_zeros()",
                SparseShareWarning,
            )


def warn_of_digits(warning: str | None) -> None:
    """Before the commit, so that a filter that raises it leaves the name as it was."""
    if warning:
        warn(warning, SparseShareWarning)


def _reported(
    chunks: Iterator[Chunk], written: Written, total: int | None, progress: Progress
) -> Iterator[Chunk]:
    told = -1
    for chunk in chunks:
        # The last row counts only once the commit is durable.
        done = written.rows if total is None else min(written.rows, total - 1)
        if done > told:
            progress(told := done, total)
        yield chunk


def _encoded(labels: Labels, shape: tuple[int, ...]) -> bytes:
    check_labels(labels, *flat_shape(shape))
    return encode_labels(labels)
