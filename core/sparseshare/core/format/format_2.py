"""The contents of a manifest in format 2: a list of segments, whose keys the version's key seals."""

import base64
import marshal
import re
import struct
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from operator import itemgetter
from typing import Any

import numpy as np

from sparseshare.core.compute.domain import usual_precision
from sparseshare.core.crypto.keys import Keys
from sparseshare.core.crypto.randomness import KEY_BYTES, derive
from sparseshare.core.errors import NewerFormatError
from sparseshare.core.format.checks import checked_contents, parse_form, parse_run
from sparseshare.core.format.fields import items, natural, text
from sparseshare.core.format.manifest import SegmentSecret
from sparseshare.core.policy import Policy
from sparseshare.core.schemes.contents import Contents, Form, Segment
from sparseshare.core.schemes.registry import SCHEMES, scheme_of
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
    "precision",
    "pieces",
)
_SCHEME = re.compile(r"[a-z0-9_]{1,40}")
_SECRET_KINDS = (Kind.TABLES, Kind.LABELS, Kind.PIECES)
_stripe_counts = itemgetter(*_SECRET_KINDS)
_SECRET = struct.Struct(f"<{KEY_BYTES}sQ")


def encode_contents(contents: Contents, sealed: bytes) -> dict[str, Any]:
    # Segments of one write have the same figures, which would be most of a long manifest.
    figures: dict[Any, int] = {}
    places = [figures.setdefault(segment.figures, len(figures)) for segment in contents.segments]
    return {
        "shape": contents.shape,
        "dtype": contents.dtype.name,
        "policy": {name: getattr(contents.policy, name) for name in _POLICY_FIELDS},
        "figures": list(map(scheme_of(contents.policy).encode_figures, figures)),
        "segments": [
            [each.first_block, place, each.runs, _stripe_counts(each.secret_stripes)]
            for each, place in zip(contents.segments, places, strict=True)
        ],
        "sealed": base64.b64encode(sealed).decode(),
        "long_double": contents.long_double,
    }


def parse_contents(document: Any, nodes: int) -> tuple[Contents, bytes]:
    if (scheme := text(document["policy"]["scheme"], _SCHEME)) not in SCHEMES:
        raise NewerFormatError(f"this program does not know the scheme {scheme!r}: upgrade sparseshare")
    form = parse_form(document, _POLICY_FIELDS, nodes)

    segments = _parse_segments(document["segments"], document["figures"], form)
    sealed = base64.b64decode(text(document["sealed"]), validate=True)
    if len(sealed) != len(segments) * _SECRET.size or (form.policy.compute and not form.policy.precision):
        raise ValueError
    return checked_contents(form, segments, natural(document["long_double"])), sealed


def _parse_segments(listed: Any, figures: Any, form: Form) -> tuple[Segment, ...]:
    """A revision repeats nearly all of its predecessor's, and those are not parsed again."""
    form = replace(form, shape=(0, *form.shape[1:]))
    earlier, parsed = _latest_segments(form), {}
    figure_keys = items(_exact_key, figures)

    def parse(fields: Any) -> Segment:
        place = natural(fields[1])
        key = _exact_key(fields), figure_keys[place]
        segment = parsed[key] = earlier.get(key) or _parse_segment(fields, figures[place], form)
        return segment

    segments = items(parse, listed)
    earlier.clear()
    earlier.update(parsed)
    return segments


@lru_cache(maxsize=8)
def _latest_segments(form: Form) -> dict[tuple[bytes, bytes], Segment]:
    return {}


def _exact_key(value: Any) -> bytes:
    """Unlike ==, it tells 1 from true and 1.0. It is far quicker than repr, and is never loaded."""
    return marshal.dumps(value, 2)


def _parse_segment(fields: Any, figures: Any, form: Form) -> Segment:
    first_block, _, listed_runs, stripes = fields
    runs = items(parse_run, listed_runs)
    return Segment(
        first_block=natural(first_block),
        runs=runs,
        figures=scheme_of(form.policy).parse_figures(figures, form, runs),
        secret_stripes=dict(zip(_SECRET_KINDS, items(natural, stripes), strict=True)),
    )


def settle_precision(policy: Policy, dtype: np.dtype[Any]) -> Policy:
    return replace(policy, precision=policy.precision or usual_precision(dtype)) if policy.compute else policy


def segment_keys(version: Keys, seed: bytes, first_block: int) -> Keys:
    """They owe nothing to the version, so that a later version can list the same segment."""
    return Keys(derive(seed, f"segment {first_block}"))


def seal_secrets(version: Keys, segments: Sequence[Segment], secrets: Sequence[SegmentSecret]) -> bytes:
    packed = b"".join(_SECRET.pack(secret.keys.key, secret.nonzeros) for secret in secrets)
    return _masked(version, segments, packed)


def open_secrets(version: Keys, segments: Sequence[Segment], sealed: bytes) -> list[SegmentSecret]:
    return [
        SegmentSecret(Keys(key), nonzeros)
        for key, nonzeros in _SECRET.iter_unpack(_masked(version, segments, sealed))
    ]


def _masked(version: Keys, segments: Sequence[Segment], data: bytes) -> bytes:
    """Revisions share the key, so a mask goes with its segment and not with its place in the list."""
    mask = b"".join(derive(version.key, f"segment {each.first_block}", _SECRET.size) for each in segments)
    return (np.frombuffer(data, np.uint8) ^ np.frombuffer(mask, np.uint8)).tobytes()
