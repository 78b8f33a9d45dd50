"""A version's secret key, shared among its nodes so that none can read it and no owner has to keep it."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from sparseshare.core.crypto import ramp
from sparseshare.core.crypto.keys import Keys, digest
from sparseshare.core.crypto.randomness import KEY_BYTES, Keystream
from sparseshare.core.errors import CorruptionError
from sparseshare.core.format.codec import CODECS, encode_manifest, parse_manifest
from sparseshare.core.format.manifest import Manifest, SegmentSecret, deletion_placement
from sparseshare.core.format.names import generation_of
from sparseshare.core.privacy import PrivacyReport
from sparseshare.core.schemes.contents import Contents, Stored
from sparseshare.core.schemes.registry import scheme_of
from sparseshare.core.shares.supply import Supply

DELETION_FORMAT = 1
"""Every release must see a deletion."""
_NOT_THE_FIRST = (
    "The name may have held a matrix before this one, and nodes may have kept their shares of it."
)


@dataclass(frozen=True)
class Header:
    """What one node holds of a version besides chunks."""

    manifest: str
    slot: int
    key_share: bytes = field(repr=False)

    @classmethod
    def from_message(cls, message: Any) -> "Header":
        return cls(message.manifest, message.slot, message.key_share)

    def parse(self) -> Manifest:
        """The manifest, if it agrees with the key share. That alone does not make it authentic."""
        manifest = parse_manifest(self.manifest)
        if not self.fits(manifest):
            raise CorruptionError("a key share does not match its manifest")
        return manifest

    def fits(self, manifest: Manifest) -> bool:
        if self.slot >= len(manifest.nodes) or len(self.key_share) != KEY_BYTES:
            return False
        return manifest.key_digests[self.slot] == digest(self.key_share)


@dataclass(frozen=True)
class Opened:
    """A version whose manifest enough nodes vouch for, with its keys."""

    manifest: Manifest
    text: str
    keys: Keys
    key_shares: dict[int, bytes] = field(repr=False)
    just_sealed: list[SegmentSecret] | None = field(default=None, repr=False, compare=False)
    """Their writer need not open them."""

    @cached_property
    def secrets(self) -> list[SegmentSecret]:
        return self.just_sealed or CODECS[self.manifest.format].open_secrets(
            self.keys, self.manifest.matrix.segments, self.manifest.sealed
        )

    @property
    def commit_token(self) -> bytes:
        return self.keys.commit_token(self.manifest.version if self.manifest.lineage else None)

    @property
    def nonzeros(self) -> int:
        return sum(self.nonzeros_by_segment)

    @cached_property
    def nonzeros_by_segment(self) -> list[int]:
        return [secret.nonzeros for secret in self.secrets]

    def tag_key(self, block: int) -> bytes:
        return self.secrets[self.manifest.matrix.segment_of(block)].keys.tags

    def stored(self, supply: Supply) -> Stored:
        return Stored(self.manifest.matrix, [secret.keys for secret in self.secrets], supply)

    def privacy(self) -> PrivacyReport:
        contents = self.manifest.matrix
        report = scheme_of(contents.policy).report(contents, self.nonzeros_by_segment)
        if generation_of(self.manifest.version) == 1:
            return report
        return replace(report, assumptions=(*report.assumptions, _NOT_THE_FIRST))

    def header(self, slot: int) -> Header:
        return Header(self.text, slot, bytes(ramp.recover_share(self.key_shares, slot)))


@dataclass(frozen=True)
class Destination:
    """The version to write, and for each slot its node's identity and address."""

    name: str
    version: str
    node_ids: Sequence[str]
    addresses: Sequence[str]


def seal(to: Destination, keys: Keys, format: int, contents: Contents | None, sealed: bytes) -> Opened:
    placement = contents.placement if contents else deletion_placement(len(to.node_ids))
    noise = Keystream(os.urandom(KEY_BYTES))
    shares = list(map(bytes, ramp.split_bytes(keys.key, 1, placement.secrecy, placement.nodes, noise)))
    manifest = Manifest(
        format=format,
        name=to.name,
        version=to.version,
        nodes=tuple(to.node_ids),
        address_hints=tuple(map(keys.address_hint, to.addresses)),
        key_digests=tuple(map(digest, shares)),
        commit_lock=digest(keys.commit_token(revision=None)),
        contents=contents,
        sealed=sealed,
    )
    return Opened(manifest, encode_manifest(manifest), keys, dict(enumerate(shares[: placement.secrecy + 1])))


def seal_deletion(to: Destination) -> Opened:
    return seal(to, Keys(), DELETION_FORMAT, contents=None, sealed=b"")


def open_headers(headers: Iterable[Header], vouchers: int = 2) -> Opened:
    """Open one version. Fewer nodes than `vouchers` cannot forge one, whatever policy they claim for it."""
    alike: dict[str, list[Header]] = {}
    for header in headers:
        alike.setdefault(header.manifest, []).append(header)
    failure = CorruptionError("too few nodes hold an intact header")
    for text, group in sorted(alike.items(), key=lambda item: -len(item[1])):
        if len(group) < vouchers:
            break
        try:
            manifest = parse_manifest(text)
        except CorruptionError as error:
            failure = error
            continue
        shares = {header.slot: header.key_share for header in group if header.fits(manifest)}
        needed = manifest.placement.secrecy + 1
        if len(shares) >= max(needed, vouchers):
            shares = dict(sorted(shares.items())[:needed])
            opened = Opened(manifest, text, Keys(bytes(ramp.combine(shares, 1))), shares)
            if digest(opened.commit_token) == manifest.commit_lock:
                return opened
    raise failure
