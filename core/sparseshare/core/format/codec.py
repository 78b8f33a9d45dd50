"""Manifests as text. The reader takes every released format, and the writer names the one that it writes."""

import json
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, Protocol

import numpy as np

from sparseshare.core.crypto.keys import Keys
from sparseshare.core.errors import CorruptionError, InvalidInputError, NewerFormatError
from sparseshare.core.format import format_1, format_2
from sparseshare.core.format.fields import items, natural, text
from sparseshare.core.format.manifest import Lineage, Manifest, SegmentSecret
from sparseshare.core.format.names import MARK, check_name, check_version, is_revision_of
from sparseshare.core.policy import Policy
from sparseshare.core.schemes.contents import Contents, Segment

MAX_MANIFEST_BYTES = 1 << 20


class ContentsCodec(Protocol):
    """One format's module. A released one never changes."""

    def encode_contents(self, contents: Contents, sealed: bytes) -> dict[str, Any]: ...

    def parse_contents(self, document: Any, nodes: int) -> tuple[Contents, bytes]: ...

    def settle_precision(self, policy: Policy, dtype: np.dtype[Any]) -> Policy: ...

    def segment_keys(self, version: Keys, seed: bytes, first_block: int) -> Keys: ...

    def seal_secrets(
        self, version: Keys, segments: Sequence[Segment], secrets: Sequence[SegmentSecret]
    ) -> bytes: ...

    def open_secrets(
        self, version: Keys, segments: Sequence[Segment], sealed: bytes
    ) -> list[SegmentSecret]: ...


CODECS: Mapping[int, ContentsCodec] = {1: format_1, 2: format_2}
NEWEST_FORMAT = max(CODECS)


def encode_manifest(manifest: Manifest) -> str:
    codec = CODECS[manifest.format]
    document = {
        "format": manifest.format,
        "name": manifest.name,
        "version": manifest.version,
        "nodes": manifest.nodes,
        "address_hints": manifest.address_hints,
        "key_digests": manifest.key_digests,
        "commit_lock": manifest.commit_lock,
        "contents": codec.encode_contents(manifest.contents, manifest.sealed) if manifest.contents else None,
    }
    if manifest.lineage:
        document["lineage"] = manifest.lineage
    encoded = json.dumps(document, separators=(",", ":"))
    if len(encoded) > MAX_MANIFEST_BYTES:
        raise InvalidInputError(
            f"the manifest exceeds {MAX_MANIFEST_BYTES} bytes, as the matrix has too many parts: use larger "
            "row blocks or, after appends, `compact`"
        )
    return encoded


@lru_cache(maxsize=16)  # A long one is costly, and is met again at each step of a write and in each product.
def parse_manifest(encoded: str) -> Manifest:
    if len(encoded.encode(errors="replace")) > MAX_MANIFEST_BYTES:
        raise CorruptionError(f"a manifest exceeds {MAX_MANIFEST_BYTES} bytes")
    try:
        return _parse(json.loads(encoded))
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        cause = f": {error}" if isinstance(error, InvalidInputError) else ""
        raise CorruptionError(f"a manifest is malformed{cause}"[:300]) from None


def _parse(document: Any) -> Manifest:
    found = natural(document["format"])
    if found > NEWEST_FORMAT:
        raise NewerFormatError.of("a manifest", found, NEWEST_FORMAT)
    codec, nodes = CODECS[found], items(text, document["nodes"])
    contents, sealed = None, b""
    if document["contents"] is not None:
        contents, sealed = codec.parse_contents(document["contents"], len(nodes))
    manifest = Manifest(
        format=found,
        name=check_name(document["name"]),
        version=check_version(document["version"]),
        nodes=nodes,
        address_hints=items(text, document["address_hints"]),
        key_digests=items(text, document["key_digests"]),
        commit_lock=text(document["commit_lock"]),
        contents=contents,
        sealed=sealed,
        lineage=_parse_lineage(document) if found > 1 and "lineage" in document else None,
    )
    if not manifest.placement.nodes == len(manifest.address_hints) == len(manifest.key_digests):
        raise ValueError
    return manifest


def _parse_lineage(document: Any) -> Lineage:
    origin, ancestors = document["lineage"]
    if document["contents"] is None or not is_revision_of(check_version(origin), document["version"]):
        raise ValueError
    return Lineage(origin, items(partial(text, pattern=MARK), ancestors))
