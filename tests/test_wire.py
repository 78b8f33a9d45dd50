"""Chunks framed by hand, against protobuf's own parser."""

import numpy as np
import pytest
from google.protobuf.message import DecodeError

from sparseshare.core.matrix.entries import Entries
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.theory.placement import Kind, SubShare
from sparseshare.v1 import storage_pb2 as pb
from sparseshare.v1.wire import Carrier, parse_message, serialize_chunk

KINDS = pytest.mark.parametrize("kind", [pb.StoreRequest, pb.RetrieveResponse])


def chunk_of(count):
    entries = Entries(7, 99 * count, 50 * np.arange(count), (np.ones(count, "u4"), np.ones(count, "u8")))
    return Chunk.of(SubShare(Kind.PAD, 3), 2**62, 1, True, entries, None).sealed(bytes(32))


def reading(parse, data):
    try:
        message = parse(data)
    except DecodeError:
        return None
    fields = (getattr(message.chunk, name) for name in vars(chunk_of(0)))
    return message.HasField("chunk"), [each if isinstance(each, int) else list(each) for each in fields]


@KINDS
@pytest.mark.parametrize("count", [0, 3, 200_000])
def test_each_side_reads_what_the_other_writes(kind, count):
    chunk = chunk_of(count)
    theirs = kind(chunk=chunk.fields())
    assert kind.FromString(serialize_chunk(kind, chunk)) == theirs
    ours = parse_message(kind, theirs.SerializeToString())
    assert (type(ours), Chunk.from_message(ours.chunk)) == (Carrier, chunk)


@KINDS
def test_any_damage_is_read_as_protobuf_reads_it(kind):
    data = serialize_chunk(kind, chunk_of(3))
    cases = [data + data, *(data[:end] for end in range(len(data)))]
    cases += [
        data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1 :]
        for at in range(len(data))
        for bit in range(8)
    ]
    for case in cases:
        assert reading(lambda data: parse_message(kind, data), case) == reading(kind.FromString, case)
