"""Chunks and vectors framed by hand, against protobuf's own parser."""

import dataclasses
from collections import defaultdict
from functools import partial

import numpy as np
import pytest
from google.protobuf.message import DecodeError

from sparseshare.core.matrix.entries import Entries
from sparseshare.core.shares.batches import MOST_CHUNKS
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.theory.placement import Kind, SubShare
from sparseshare.v1 import storage_pb2 as pb
from sparseshare.v1.transport import MAX_MESSAGE_BYTES
from sparseshare.v1.wire import (
    Carrier,
    chunks_in,
    parse_chunks,
    parse_vectors,
    serialize_chunks,
    serialize_vectors,
)

KINDS = pytest.mark.parametrize("kind", [pb.StoreRequest, pb.RetrieveResponse])
FIELDS = [field.name for field in dataclasses.fields(Chunk)]


def chunk_of(count):
    entries = Entries(7, 99 * count, 50 * np.arange(count), (np.ones(count, "u4"), np.ones(count, "u8")))
    return Chunk.of(SubShare(Kind.PAD, 3), 2**62, 1, True, entries, None).sealed(bytes(32))


def reading(parse, data):
    try:
        message = parse(data)
    except DecodeError:
        return None
    fields = (getattr(chunk, name) for chunk in chunks_in(message) for name in FIELDS)
    values = [each if isinstance(each, int) else list(each) for each in fields]
    return message.HasField("chunk"), len(message.batch), values


@KINDS
@pytest.mark.parametrize("counts", [[0], [3], [200_000], [3, 0, 200_000], [1] * MOST_CHUNKS], ids=str)
def test_each_side_reads_what_the_other_writes(kind, counts):
    chunks = list(map(chunk_of, counts))
    fields = [chunk.fields() for chunk in chunks]
    theirs = kind(batch=fields) if len(chunks) > 1 else kind(chunk=fields[0])
    assert kind.FromString(serialize_chunks(kind, chunks)) == theirs
    ours = parse_chunks(kind, theirs.SerializeToString())
    assert (type(ours), list(map(Chunk.from_message, chunks_in(ours)))) == (Carrier, chunks)


@KINDS
@pytest.mark.parametrize("counts", [[3], [2, 1]], ids=str)
def test_any_damage_is_read_as_protobuf_reads_it(kind, counts):
    data = serialize_chunks(kind, list(map(chunk_of, counts)))
    cases = [data + data, *(data[:end] for end in range(len(data)))]
    cases += [
        data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1 :]
        for at in range(len(data))
        for bit in range(8)
    ]
    for case in cases:
        assert reading(lambda data: parse_chunks(kind, data), case) == reading(kind.FromString, case)


@pytest.mark.parametrize("sizes", [[1], [3] * 40, [1] * 60_000, [300_000, 2, 300_000]], ids=len)
def test_vectors_are_cut_into_messages_that_both_parsers_read_alike(sizes):
    operands = [((2**62 + at, (6, 1)), np.arange(size, dtype="u8").data) for at, size in enumerate(sizes)]
    messages = list(serialize_vectors(pb.MultiplyResponse.PRODUCTS_FIELD_NUMBER, operands))
    assert max(map(len, messages)) < MAX_MESSAGE_BYTES
    for parse in (pb.MultiplyResponse.FromString, partial(parse_vectors, pb.MultiplyResponse, "products")):
        joined = defaultdict(bytes)
        for piece in (piece for message in messages for piece in parse(message).products):
            joined[piece.segment, (piece.sub_share.kind, piece.sub_share.number)] += piece.words
        assert joined == {panel: bytes(words) for panel, words in operands}
