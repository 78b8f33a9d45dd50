"""`append`: new rows become new segments, and the rows that are stored are not shared again."""

import math
from typing import Any

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._info import MatrixInfo, matrix_info
from sparseshare.client._interop.objects import labels_of
from sparseshare.client._labels import Labels, check_column_names, decode_labels, for_appending
from sparseshare.client._util.notices import warn
from sparseshare.client._util.text import shape_text
from sparseshare.client._versions.download import Download
from sparseshare.client._versions.revision import Revision
from sparseshare.client._versions.survey import Current, find
from sparseshare.client._versions.uploads import shortfall
from sparseshare.client._write.intake import Outline, Progress, is_stream, labels_to_store, take_in
from sparseshare.client._write.put import check_colluders
from sparseshare.core.errors import InvalidInputError, PrivacyWarning, RedundancyWarning
from sparseshare.core.format.headers import Opened
from sparseshare.core.format.revisions import keyed_segments
from sparseshare.core.schemes.contents import Contents
from sparseshare.core.sharing.decoder import Decoder
from sparseshare.core.sharing.encoder import Encoder, unused_block
from sparseshare.core.theory.placement import Kind


def append(
    cluster: Cluster,
    name: str,
    matrix: Any,
    labels: Labels | None,
    progress: Progress,
    *,
    density: float | None,
    require_all: bool,
) -> MatrixInfo:
    current = find(cluster, name, wait=math.inf)
    contents = current.opened.manifest.matrix
    check_revisable(cluster, name, contents)
    stored = _first_labels(cluster, current)
    given = labels_to_store(matrix, labels)
    added_labels = for_appending(Labels() if given is None else given, stored, contents.rows)
    if stored.column_names is not None and (given is None or given.column_names is None):
        matrix = _with_stored_columns(matrix, stored)
    rows = take_in(cluster, matrix, contents.policy, None if given is None else added_labels, density)
    outline = rows.outline()
    _check_fit(name, outline, contents)
    encoder = Encoder(
        outline.shape,
        outline.dtype,
        outline.density,
        contents.policy,
        contents.placement.nodes,
        first_block=unused_block(),
    )
    with Revision(cluster, current, require_all=require_all) as revision:
        for leak in encoder.sharer.warnings(whole=None):
            warn(leak, PrivacyWarning)
        added = rows.store(revision, encoder, progress)
        version = revision.commit(lambda segments: [*segments, *keyed_segments(added)])
    progress(added.manifest.matrix.rows, added.manifest.matrix.rows)
    return revised_info(revision, version)


def revised_info(revision: Revision, version: Opened) -> MatrixInfo:
    if revision.failures:
        warn(shortfall(revision.name, revision.failures), RedundancyWarning)
    return matrix_info(version, revision.stored_bytes, [peer.address for peer in revision.failures])


def check_revisable(cluster: Cluster, name: str, contents: Contents) -> None:
    check_colluders(contents.policy, cluster.settings.colluders)
    if not contents.shape:
        raise InvalidInputError(f"{name!r} is a scalar, which has no rows")
    if contents.policy.compute and not contents.policy.precision:
        raise InvalidInputError(
            f"{name!r} was stored for products in format 1, which takes no more rows. To convert it, "
            "`get` it and `put` it with overwrite=True, best with scheme='spread'. Under scheme='sparse' "
            "that is a second sharing: a node that kept the first can then tell the decoys from the non-zeros"
        )


def _first_labels(cluster: Cluster, current: Current) -> Labels:
    """They have the columns' labels, and the kinds of label that every row has."""
    segments = current.opened.manifest.matrix.segments
    labelled = [place for place, segment in enumerate(segments) if segment.secret_stripes[Kind.LABELS]]
    return decode_labels(*Decoder(current.opened, Download(cluster, current)).labels(labelled[:1]))


def _with_stored_columns(matrix: Any, stored: Labels) -> Any:
    """The names that an object or its blocks bear count, although they are not stored."""

    def checked(block: Any) -> Any:
        check_column_names(labels_of(block), stored)
        return block

    return map(checked, matrix) if is_stream(matrix) else checked(matrix)


def _check_fit(name: str, rows: Outline, contents: Contents) -> None:
    if not rows.shape or rows.shape[1:] != contents.shape[1:]:
        raise InvalidInputError(
            f"{name!r} is {shape_text(contents.shape)}, and the new rows have shape {rows.shape}: "
            "all axes but the first must agree"
        )
    if rows.dtype != contents.dtype:
        raise InvalidInputError(
            f"{name!r} holds {contents.dtype}, and the new rows {rows.dtype}: convert them with "
            f".astype('{contents.dtype}') (--dtype {contents.dtype})"
        )
