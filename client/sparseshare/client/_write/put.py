"""`put`, for a whole matrix, an iterator of row blocks or a Dask array."""

import numbers
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._info import MatrixInfo, matrix_info
from sparseshare.client._interop.objects import is_instance, labels_of, to_source
from sparseshare.client._labels import Labels, check_labels, encode_labels
from sparseshare.client._util.notices import warn, warn_of_leaks
from sparseshare.client._versions.write import Write, shortfall
from sparseshare.client._write.dealt import DealtSharing
from sparseshare.core.errors import InvalidInputError, PrivacyWarning, RedundancyWarning, SparseShareWarning
from sparseshare.core.format.headers import Opened
from sparseshare.core.format.manifest import check_name, flat_shape
from sparseshare.core.matrix import rounds
from sparseshare.core.matrix.sources import Source
from sparseshare.core.policy import Policy, placement_for
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.sharing.encoder import Encoder, Written

Progress = Callable[[int, int | None], object]


@dataclass(frozen=True)
class Put:
    cluster: Cluster
    name: str
    policy: Policy
    overwrite: bool
    require_all: bool
    labels: Labels | None
    progress: Progress

    def run(self, matrix: Any, density: float | None) -> MatrixInfo:
        check_name(self.name)
        for value, kind in (
            (self.policy, Policy),
            (Labels() if self.labels is None else self.labels, Labels),
        ):
            if not isinstance(value, kind):
                raise InvalidInputError(f"expected a {kind.__name__}, not {type(value).__name__}")
        if isinstance(matrix, list | tuple):
            raise InvalidInputError(
                "a list is ambiguous: pass numpy.array(rows), or iter(blocks) for row blocks"
            )
        streamed = (
            isinstance(matrix, Iterable)
            and not isinstance(matrix, str | bytes | dict)
            and not hasattr(matrix, "shape")
        )
        distributed = is_instance(matrix, "dask.array", "Array")
        if density is not None and not (streamed and isinstance(density, numbers.Real) and 0 < density <= 1):
            raise InvalidInputError("density is a number above 0 and at most 1, and only for an iterator")
        if not streamed and not distributed:
            return self._whole(to_source(matrix), labels_of(matrix) if self.labels is None else self.labels)
        if self.policy.shuffle or self.cluster.dealer:
            needy = "shuffle=True" if self.policy.shuffle else "a dealer"
            raise InvalidInputError(
                f"{needy} needs the whole matrix at once, not an iterator or a Dask array"
            )
        return self._streamed(matrix, density) if streamed else self._distributed(matrix)

    def _begin(self) -> Write:
        placement = placement_for(self.policy, len(self.cluster.nodes))
        return Write(
            self.cluster, self.name, placement, overwrite=self.overwrite, require_all=self.require_all
        )

    def _encoder(
        self, shape: tuple[int, ...], dtype: Any, density: float, whole: Source | None = None
    ) -> Encoder:
        encoder = Encoder(shape, dtype, density, self.policy, len(self.cluster.nodes))
        warn_of_leaks(self.policy, encoder.law, whole)
        return encoder

    def _whole(self, source: Source, labels: Labels) -> MatrixInfo:
        annex, written = _annex(labels, source.shape), Written()
        encoder = self._encoder(source.shape, source.dtype, source.density, source)
        with self._begin() as write:
            if dealer := self.cluster.dealer:
                dealt = DealtSharing(
                    dealer, self.cluster.timeout, write.destination, source, self.policy, annex
                )
                write.store(self._reported(dealt.chunks(), written, source.rows))
                return self._commit(write, dealt.seal())
            chunks = encoder.encode_all([encoder.arranged(source)], written, annex)
            write.store(self._reported(chunks, written, source.rows))
            return self._commit(write, encoder.seal(write.destination, written, annex))

    def _streamed(self, blocks: Iterable[Any], density: float | None) -> MatrixInfo:
        with self._begin() as write:
            sources = rounds.alike(self._sources(blocks))
            if density is None:
                density, sources = rounds.estimate_density(sources)
            first = next(sources)
            encoder, written = self._encoder((0, *first.shape[1:]), first.dtype, density), Written()
            grouped = rounds.in_rounds(chain([first], sources), len(self.cluster.nodes), encoder.block_rows)
            del first
            write.store(self._reported(encoder.encode(grouped, written), written, None))
            return self._close(write, encoder, written, part=1)

    def _distributed(self, array: Any) -> MatrixInfo:
        from sparseshare.client._write.dask import RowChunks

        _annex(self.labels or Labels(), array.shape)
        with self._begin() as write:
            self.progress(0, array.shape[0] if array.ndim else 1)
            rows = RowChunks(array)
            encoder = self._encoder(array.shape, rows.dtype, rows.density)
            written = rows.store(self.cluster, write, encoder)
            return self._close(write, encoder, written, part=len(rows))

    def _close(self, write: Write, encoder: Encoder, written: Written, part: int) -> MatrixInfo:
        annex = _annex(self.labels or Labels(), (sum(run.rows for run in written.runs), *encoder.shape[1:]))
        write.store(encoder.annexes(written, annex), part)
        return self._commit(write, encoder.seal(write.destination, written, annex))

    def _commit(self, write: Write, opened: Opened) -> MatrixInfo:
        budget = self.policy.max_leakage
        if (
            budget is not None
            and (leakage := opened.manifest.privacy(opened.nonzeros).relative_leakage) > budget * 1.01
        ):
            warn(
                f"the relative leakage came to {leakage:.3g}, above max_leakage={budget}, "
                "as the density or the blocks were not as expected",
                PrivacyWarning,
            )
        write.commit(opened)
        rows = flat_shape(opened.manifest.matrix.shape)[0]
        self.progress(rows, rows)
        info = matrix_info(opened, write.stored_bytes, [peer.address for peer in write.failures])
        if write.failures:
            warn(shortfall(self.name, write.failures), RedundancyWarning)
        return info

    def _sources(self, blocks: Iterable[Any]) -> Iterator[Source]:
        warned = self.labels is not None
        for block in blocks:
            if not warned and labels_of(block):
                warn("the names on the blocks are not stored: pass them as labels=", SparseShareWarning)
                warned = True
            yield to_source(block)

    def _reported(self, chunks: Iterator[Chunk], written: Written, total: int | None) -> Iterator[Chunk]:
        told = -1
        for chunk in chunks:
            # The last row counts only once the commit is durable.
            done = written.rows if total is None else min(written.rows, total - 1)
            if done > told:
                self.progress(told := done, total)
            yield chunk


def _annex(labels: Labels, shape: tuple[int, ...]) -> bytes:
    check_labels(labels, *flat_shape(shape))
    return encode_labels(labels)
