"""The contents of a manifest in format 1. They are one segment, under the version's own key."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sparseshare.core.crypto.keys import Keys
from sparseshare.core.crypto.randomness import derive
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.format.checks import checked_contents, parse_form, parse_run
from sparseshare.core.format.fields import items, natural, text
from sparseshare.core.format.manifest import SegmentSecret
from sparseshare.core.policy import Policy
from sparseshare.core.schemes.contents import Contents, Segment
from sparseshare.core.schemes.registry import scheme_of
from sparseshare.core.theory.placement import Kind

_POLICY_FIELDS = (
    "stragglers",
    "decoys",
    "sparsity",
    "max_leakage",
    "pad",
    "scheme",
    "colluders",
    "compute",
    "shuffle",
)
_SCHEMES = ("sparse", "ramp", "packed")
_COUNT_BYTES = 8


def encode_contents(contents: Contents, sealed: bytes) -> dict[str, Any]:
    (segment,) = contents.segments
    return {
        "shape": contents.shape,
        "dtype": contents.dtype.name,
        "policy": {name: getattr(contents.policy, name) for name in _POLICY_FIELDS},
        "law": scheme_of(contents.policy).encode_figures(segment.figures),
        "runs": segment.runs,
        "table_stripes": segment.secret_stripes[Kind.TABLES],
        "label_stripes": segment.secret_stripes[Kind.LABELS],
        "sealed_nonzeros": sealed[::-1].hex(),
        "long_double": contents.long_double,
    }


def parse_contents(document: Any, nodes: int) -> tuple[Contents, bytes]:
    form = parse_form(document, _POLICY_FIELDS, nodes)
    if form.policy.scheme not in _SCHEMES:
        raise ValueError
    runs = items(parse_run, document["runs"])
    segment = Segment(
        first_block=0,
        runs=runs,
        figures=scheme_of(form.policy).parse_figures(document["law"], form, runs),
        secret_stripes={
            Kind.TABLES: natural(document["table_stripes"]),
            Kind.LABELS: natural(document["label_stripes"]),
            Kind.PIECES: 0,
        },
    )
    sealed = bytes.fromhex(text(document["sealed_nonzeros"], "[0-9a-f]{16}"))[::-1]
    return checked_contents(form, (segment,), natural(document["long_double"])), sealed


def settle_precision(policy: Policy, dtype: np.dtype[Any]) -> Policy:
    if policy.precision or policy.scheme not in _SCHEMES:
        raise InvalidInputError(
            "format 1 has neither the spread scheme nor a choice of precision: ask for format 2"
        )
    return policy


def segment_keys(version: Keys, seed: bytes, first_block: int) -> Keys:
    return version


def seal_secrets(version: Keys, segments: Sequence[Segment], secrets: Sequence[SegmentSecret]) -> bytes:
    (secret,) = secrets
    return (secret.nonzeros ^ _count_mask(version)).to_bytes(_COUNT_BYTES, "little")


def open_secrets(version: Keys, segments: Sequence[Segment], sealed: bytes) -> list[SegmentSecret]:
    return [SegmentSecret(version, int.from_bytes(sealed, "little") ^ _count_mask(version))]


def _count_mask(version: Keys) -> int:
    return int.from_bytes(derive(version.key, "nonzeros")[:_COUNT_BYTES], "little")
