"""The secret keys of versions and segments."""

import os
from dataclasses import dataclass, field

from blake3 import blake3

from sparseshare.core.crypto.randomness import KEY_BYTES, Keystream, derive


def digest(secret: bytes) -> str:
    """Safe to publish only because what it is given is 256 random bits."""
    return blake3(b"sparseshare 1 commitment" + secret).hexdigest()


@dataclass(frozen=True)
class Keys:
    """All that is derived from a stored key. Pads are not: two nodes together can learn this key."""

    key: bytes = field(default_factory=lambda: os.urandom(KEY_BYTES), repr=False)

    @property
    def tags(self) -> bytes:
        return derive(self.key, "tags")

    def commit_token(self, revision: str | None) -> bytes:
        """Revealed once a quorum holds the version, so that no node can claim a commit that never came."""
        return derive(self.key, f"commit {revision}" if revision else "commit")

    def permutation(self, axis: str) -> bytes:
        return derive(self.key, f"shuffle {axis}")

    def address_hint(self, address: str) -> str:
        return derive(self.key, f"address {address}")[:8].hex()

    def assignment_tag(self, node_id: str, slot: int) -> bytes:
        return derive(self.key, f"assign {slot} {node_id}")


@dataclass(frozen=True)
class Dice:
    """A segment's keys, which are stored, and the seed of its pads and noise, which never is."""

    keys: Keys
    seed: bytes = field(repr=False)

    def stream(self, purpose: str) -> Keystream:
        """Each purpose may be served once."""
        return Keystream(derive(self.seed, purpose))
