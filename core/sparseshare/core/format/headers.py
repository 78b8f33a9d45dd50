"""A version's secret key, shared among its nodes so that none can read it and no owner has to keep it."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from blake3 import blake3

from sparseshare.core.crypto import ramp
from sparseshare.core.crypto.randomness import KEY_BYTES, Keystream, derive
from sparseshare.core.errors import CorruptionError
from sparseshare.core.format.manifest import Contents, Manifest, deletion_placement, parse_manifest
from sparseshare.core.theory.placement import Placement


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


def digest(secret: bytes) -> str:
    """Safe to publish only because what it is given is 256 random bits."""
    return blake3(b"sparseshare 1 commitment" + secret).hexdigest()


@dataclass(frozen=True)
class Keys:
    """All that is derived from a version's key. Pads are not: two nodes together can learn this key."""

    key: bytes = field(default_factory=lambda: os.urandom(KEY_BYTES), repr=False)

    @property
    def tags(self) -> bytes:
        return derive(self.key, "tags")

    @property
    def commit_token(self) -> bytes:
        """Revealed once a quorum holds the version, so that no node can claim a commit that never came."""
        return derive(self.key, "commit")

    def permutation(self, axis: str) -> bytes:
        return derive(self.key, f"shuffle {axis}")

    def toggle_nonzeros(self, count: int) -> int:
        """Seal or open the count of non-zeros, which the classical schemes hide."""
        return count ^ int.from_bytes(derive(self.key, "nonzeros")[:8], "little")

    def address_hint(self, address: str) -> str:
        return derive(self.key, f"address {address}")[:8].hex()

    def assignment_tag(self, node_id: str, slot: int) -> bytes:
        return derive(self.key, f"assign {slot} {node_id}")


@dataclass(frozen=True)
class Opened:
    """A version whose manifest enough nodes vouch for, with its keys."""

    manifest: Manifest
    text: str
    keys: Keys
    key_shares: dict[int, bytes] = field(repr=False)

    @property
    def nonzeros(self) -> int:
        return self.keys.toggle_nonzeros(self.manifest.matrix.sealed_nonzeros)

    def header(self, slot: int) -> Header:
        return Header(self.text, slot, ramp.recover_share(self.key_shares, slot))


@dataclass(frozen=True)
class Destination:
    """The version to write, and for each slot its node's identity and address."""

    name: str
    version: str
    node_ids: Sequence[str]
    addresses: Sequence[str]


def seal(to: Destination, keys: Keys, placement: Placement, contents: Contents | None) -> Opened:
    stream = Keystream(os.urandom(KEY_BYTES))
    shares = ramp.split_bytes(keys.key, 1, placement.secrecy, placement.nodes, stream)
    manifest = Manifest(
        to.name,
        to.version,
        tuple(to.node_ids),
        tuple(map(keys.address_hint, to.addresses)),
        tuple(map(digest, shares)),
        digest(keys.commit_token),
        contents,
    )
    return Opened(manifest, manifest.encode(), keys, dict(enumerate(shares[: placement.secrecy + 1])))


def seal_deletion(to: Destination) -> Opened:
    return seal(to, Keys(), deletion_placement(len(to.node_ids)), None)


def open_headers(headers: Iterable[Header]) -> Opened:
    """Open one version. A node cannot forge one: it takes two or more slots that hold the same manifest."""
    alike: dict[str, list[Header]] = {}
    for header in headers:
        alike.setdefault(header.manifest, []).append(header)
    failure = CorruptionError("too few nodes hold an intact header")
    for text, group in sorted(alike.items(), key=lambda item: -len(item[1])):
        if len(group) < 2:
            break
        try:
            manifest = parse_manifest(text)
        except CorruptionError as error:
            failure = error
            continue
        shares = {header.slot: header.key_share for header in group if header.fits(manifest)}
        needed = manifest.placement.secrecy + 1
        if len(shares) >= needed:
            shares = dict(sorted(shares.items())[:needed])
            keys = Keys(ramp.combine(shares, 1))
            if digest(keys.commit_token) == manifest.commit_lock:
                return Opened(manifest, text, keys, shares)
    raise failure
