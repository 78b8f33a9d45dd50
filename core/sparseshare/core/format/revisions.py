"""The next revision of a version: the same key, slots and policy, with other segments."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from sparseshare.core.compute.domain import check_computable
from sparseshare.core.crypto.keys import digest
from sparseshare.core.format.codec import CODECS, NEWEST_FORMAT, encode_manifest
from sparseshare.core.format.headers import Opened
from sparseshare.core.format.manifest import Lineage, SegmentSecret
from sparseshare.core.format.names import mark_of
from sparseshare.core.matrix.shapes import check_shape
from sparseshare.core.schemes.contents import Segment

KEPT_ANCESTORS = 128


class Keyed(NamedTuple):
    segment: Segment
    secret: SegmentSecret


def keyed_segments(version: Opened) -> list[Keyed]:
    return list(map(Keyed, version.manifest.matrix.segments, version.secrets))


def ancestry(version: Opened) -> tuple[str, ...]:
    """The marks of its latest ancestors, and last its own."""
    manifest = version.manifest
    return (*(manifest.lineage.ancestors if manifest.lineage else ()), mark_of(manifest.version))


def revised(base: Opened, version: str, parts: Sequence[Keyed]) -> Opened:
    segments, secrets = tuple(part.segment for part in parts), [part.secret for part in parts]
    contents = base.manifest.matrix
    shape = check_shape((sum(segment.rows for segment in segments), *contents.shape[1:]))
    if contents.policy.compute:
        check_computable(shape, contents.dtype)
    manifest = replace(
        base.manifest,
        format=NEWEST_FORMAT,
        version=version,
        commit_lock=digest(base.keys.commit_token(version)),
        contents=replace(contents, shape=shape, segments=segments),
        sealed=CODECS[NEWEST_FORMAT].seal_secrets(base.keys, segments, secrets),
        lineage=Lineage(base.manifest.origin, ancestry(base)[-KEPT_ANCESTORS:]),
    )
    return Opened(manifest, encode_manifest(manifest), base.keys, base.key_shares, just_sealed=secrets)
