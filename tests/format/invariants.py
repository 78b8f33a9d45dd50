"""What must hold of the parsers for any input. The property tests and the fuzzer both assert it."""

import json
from functools import cache

import numpy as np
from blake3 import blake3

from format import slow_positions
from sparseshare.core.errors import CorruptionError
from sparseshare.core.format.codec import NEWEST_FORMAT, encode_manifest, parse_manifest
from sparseshare.core.format.headers import Destination, seal_deletion
from sparseshare.core.matrix.adapters import as_source
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.shapes import flat_shape
from sparseshare.core.policy import Policy
from sparseshare.core.shares.chunks import Chunk, parse_frame
from sparseshare.core.sharing.encoder import Encoder, Written
from sparseshare.core.theory.placement import Kind, SubShare, row_blocks

TAG_KEY = bytes(range(32))
DESCRIPTOR, CHECKSUM_END, BODY = 60, 92, 124


def chunk_of(offsets, span, widths=(1,), kind=Kind.PAD, number=0, block=0, piece=0, last=True, start=0):
    planes = tuple(np.arange(1, len(offsets) + 1).astype(f"u{width}") for width in widths)
    entries = Entries(start, span, np.array(offsets, np.int64), planes)
    return Chunk.of(SubShare(kind, number), block, piece, last, entries, None).sealed(TAG_KEY)


def sample_frames():
    chunks = [
        chunk_of([], 0),
        chunk_of([0, 3, 4, 17], 20, (4, 8)),
        chunk_of([0, 1, 2, 4, 5, 7], 8, (2,), Kind.PADDED, last=False),
        chunk_of([5, 70_000, 900_000], 10**6, (8,), block=7, piece=2, start=99),
        chunk_of([1, 2**62], 2**63 - 1),
        Chunk.of_bytes(SubShare(Kind.LABELS, 3), 0, b"share").sealed(TAG_KEY),
    ]
    return [b"".join(chunk.frame()) for chunk in chunks]


def sharing(matrix, policy, nodes=4, name="matrix", format=NEWEST_FORMAT):
    source, written = as_source(matrix), Written()
    encoder = Encoder(source.shape, source.dtype, source.density, policy, nodes, format)
    list(encoder.encode_all([source], written, b"labels"))
    return encoder.seal(destination(nodes, name), written, b"labels")


def destination(nodes, name="matrix"):
    return Destination(name, f"{1:016x}-{2:032x}", [f"{i:032x}" for i in range(nodes)], [""] * nodes)


@cache
def sample_manifests():
    policies = [
        Policy(compute=True, shuffle=True),
        Policy(pad="optimal", sparsity=(0.6, 0.7)),
        Policy(scheme="ramp", colluders=2),
        Policy(scheme="packed"),
    ]
    matrix = np.eye(9, dtype="float32")
    return [
        *(sharing(matrix, policy, format=format).text for format in (1, 2) for policy in policies),
        *(in_segments(matrix, policy).text for policy in (Policy(compute=True), Policy(scheme="spread"))),
        seal_deletion(destination(3)).text,
    ]


def in_segments(matrix, policy):
    source, written = as_source(matrix), Written()
    encoder = Encoder(source.shape, source.dtype, source.density, policy, 4)
    list(encoder.encode_all([source, source], written, b"labels"))
    return encoder.seal(destination(4), written, b"labels")


def with_right_checksum(frame):
    checksum = blake3(frame[:DESCRIPTOR] + frame[BODY:]).digest()
    return frame[:DESCRIPTOR] + checksum + frame[CHECKSUM_END:]


def places(document):
    """Every container in a JSON document, with each of its keys."""
    if isinstance(document, dict | list):
        for key in document if isinstance(document, dict) else range(len(document)):
            yield document, key
            yield from places(document[key])


def with_value(text, place, value):
    document = json.loads(text)
    every = list(places(document))
    container, key = every[place % len(every)]
    container[key] = value
    return json.dumps(document)


def check_frame(frame):
    """A frame is refused, or is the one way to write its chunk. Returns whether it decodes."""
    try:
        chunk = parse_frame(frame)
    except CorruptionError:
        return False
    assert b"".join(chunk.frame()) == frame
    assert Chunk.from_message(chunk) == chunk
    expected = slow_positions.decode(*chunk.code, chunk.entries, chunk.span)
    try:
        entries = chunk.decode()
    except CorruptionError:
        assert expected is None
        return False
    assert entries.offsets.tolist() == expected
    assert [len(plane) for plane in entries.planes] == [len(expected)] * len(chunk.widths)
    return True


def check_manifest(text):
    """A manifest is refused, or survives a round trip and has blocks that tile its rows."""
    try:
        manifest = parse_manifest(text)
    except CorruptionError:
        return False
    assert parse_manifest(encode_manifest(manifest)) == manifest
    contents = manifest.contents
    if contents and contents.policy.scheme == "sparse" and sum(run.blocks for run in contents.runs) < 1000:
        blocks = list(row_blocks(contents.runs))
        edges = [0, *(block.stop_row for block in blocks)]
        assert [*(block.first_row for block in blocks), flat_shape(contents.shape)[0]] == edges
    return True
