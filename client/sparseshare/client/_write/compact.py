"""`compact`: runs of small segments are read, and shared again as one each."""

import math
from contextlib import closing
from functools import partial

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._info import MatrixInfo, current_info
from sparseshare.client._labels import decode_labels, encode_labels
from sparseshare.client._versions.download import Download
from sparseshare.client._versions.revision import Revision
from sparseshare.client._versions.survey import Current, find
from sparseshare.client._write.append import check_revisable, revised_info
from sparseshare.client._write.intake import warn_of_digits
from sparseshare.core.errors import ConflictError
from sparseshare.core.format.revisions import Keyed, keyed_segments
from sparseshare.core.matrix.sources import gathered
from sparseshare.core.schemes.registry import scheme_of
from sparseshare.core.sharing.decoder import Decoder
from sparseshare.core.sharing.encoder import Encoder, Written, unused_block

_ATTEMPTS = 5


def compact(cluster: Cluster, name: str) -> MatrixInfo:
    """One run at a time, so that memory is bounded. Rows that are appended meanwhile are left as they are."""
    current = find(cluster, name, wait=math.inf)
    contents = current.opened.manifest.matrix
    check_revisable(cluster, name, contents)
    top, conflicts = 0, 0
    while run := _next_run(current, range(top, contents.rows)):
        try:
            _merge(cluster, current, run)
            top = current.opened.manifest.matrix.row_ranges[run[-1]].stop
        except ConflictError:
            if (conflicts := conflicts + 1) == _ATTEMPTS:
                raise
        current = find(cluster, name, wait=math.inf)
    return current_info(current)


def _next_run(current: Current, rows: range) -> range | None:
    contents = current.opened.manifest.matrix
    runs = scheme_of(contents.policy).mergers(contents)
    return next((run for run in runs if rows.start <= contents.row_ranges[run[0]].start <= rows.stop), None)


def _merge(cluster: Cluster, current: Current, run: range) -> None:
    contents, decoder = current.opened.manifest.matrix, Decoder(current.opened, Download(cluster, current))
    rows = range(contents.row_ranges[run[0]].start, contents.row_ranges[run[-1]].stop)
    labels = encode_labels(decode_labels(*decoder.labels(run)))
    with closing(decoder.entries(rows)) as pieces:
        source = gathered((len(rows), *contents.shape[1:]), contents.dtype, pieces)
    encoder = Encoder(
        source.shape,
        source.dtype,
        source.density,
        contents.policy,
        contents.placement.nodes,
        first_block=unused_block(),
    )
    with Revision(cluster, current, require_all=False) as revision:
        written = Written()
        revision.store(encoder.encode_all([source], written, labels))
        warn_of_digits(encoder.warning(written))  # The rows now have their columns' scales in common.
        merged = keyed_segments(encoder.seal(revision.destination, written, labels))
        old = [contents.segments[place].first_block for place in run]
        revised_info(revision, revision.commit(partial(_exchanged, old, merged)))


def _exchanged(old: list[int], new: list[Keyed], segments: list[Keyed]) -> list[Keyed]:
    names = [each.segment.first_block for each in segments]
    first = names.index(old[0]) if old[0] in names else len(names)
    if names[first : first + len(old)] != old:
        raise ConflictError("another writer is compacting the same rows")
    return [*segments[:first], *new, *segments[first + len(old) :]]
