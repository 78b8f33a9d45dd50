"""What dealer.proto promises."""

import json
from dataclasses import replace

import numpy as np
import psutil
import pytest

from sparseshare.core import optimize
from sparseshare.core.format.headers import Header, open_headers
from sparseshare.core.shares.chunks import Chunk
from sparseshare.v1 import dealer_pb2 as pb
from wire import Code, refused

NODE_IDS = [f"{slot:032x}" for slot in range(4)]
SPARSITIES = {"sparsity": 0.95, "pad_sparsity": 0.9, "padded_sparsity": 0.88}
PLACES = {"rows": [0, 3], "columns": [4, 1]}


def encode(stub, entries=None, dtype="float64", more=(), **begin):
    begin = {"name": "m", "node_ids": NODE_IDS, "form": {"shape": [4, 5], "dtype": dtype}} | begin
    return list(stub.Encode(iter([pb.EncodeRequest(begin=begin, entries=entries), *more])))


def headers_of(answers):
    return [answer.closing.header for answer in answers if answer.HasField("closing")]


def chunks_of(answers):
    return [answer.chunk for answer in answers if answer.HasField("chunk")]


def decode(stub, headers, chunks, raw=False):
    requests = [pb.DecodeRequest(header=header, raw=raw) for header in headers]
    return list(stub.Decode(iter(requests + [pb.DecodeRequest(chunk=chunk) for chunk in chunks])))


def round_trip(stub, answers, raw=False):
    return decode(stub, headers_of(answers), chunks_of(answers), raw)


@pytest.mark.parametrize(("field", "q"), [({"field_size": 256}, 256), ({"field_bits": 128}, 2**128)])
def test_optimize_gives_the_law(dealing, field, q):
    answer, law = dealing.Optimize(pb.OptimizeRequest(**field, **SPARSITIES)), optimize(q, **SPARSITIES)
    for name in answer.DESCRIPTOR.fields_by_name:
        assert getattr(answer, name) == getattr(law, name)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"field_size": 256, "pad_sparsity": 0.99, "padded_sparsity": 0.99}, "infeasible"),
        ({"field_size": 256, "sparsity": float("nan")}, "sparsity"),
        ({"field_bits": 2**32 - 1}, "field_bits"),
        ({}, "field"),
    ],
)
def test_optimize_refuses(dealing, change, complaint):
    with refused(Code.INVALID_ARGUMENT, complaint):
        dealing.Optimize(pb.OptimizeRequest(**SPARSITIES | change))


@pytest.mark.parametrize(
    ("dtype", "values"),
    [
        ("bool", {"integers": [1, 1]}),
        ("int8", {"integers": [-128, 127]}),
        ("int64", {"integers": [-(2**63), 2**63 - 1]}),
        ("float16", {"reals": [0.5, float("inf")]}),
        ("bfloat16", {"reals": [-0.0, 2.0**100]}),
        ("float64", {"reals": [5e-324, -0.1]}),
        ("uint64", {"raw_values": np.array([2**64 - 1, 1], "uint64").tobytes()}),
        ("complex128", {"raw_values": np.array([1j, 2 - 3j]).tobytes()}),
    ],
)
def test_values_come_back_in_the_field_that_holds_them(dealing, dtype, values):
    form, entries = round_trip(dealing, encode(dealing, PLACES | values, dtype))
    assert form.form == pb.Form(shape=[4, 5], dtype=dtype)
    assert entries.entries.SerializeToString() == pb.EntryList(**PLACES, **values).SerializeToString()


@pytest.mark.parametrize(
    "policy",
    [
        {"pad": "optimal", "sparsity": [0.5, 0.55]},
        {"compute": True, "shuffle": True},
        {"scheme": "ramp"},
        {"scheme": "packed", "colluders": 2},
    ],
    ids=str,
)
def test_entries_are_summed_and_sorted_and_labels_joined(dealing, policy):
    more = [
        pb.EncodeRequest(entries={"rows": [3, 0], "columns": [1, 4], "integers": [5, 7]}, labels=b"ab"),
        pb.EncodeRequest(entries={"raw_positions": np.uint64(16).tobytes(), "integers": [1]}, labels=b"c"),
    ]
    answers = encode(dealing, dtype="int16", more=more, policy=policy)
    assert policy.items() <= json.loads(headers_of(answers)[0].manifest)["contents"]["policy"].items()
    _, entries, labels = decode(dealing, headers_of(answers)[1:], chunks_of(answers)[::-1] * 2, raw=True)
    assert np.frombuffer(entries.entries.raw_positions, "<u8").tolist() == [4, 16]
    assert np.frombuffer(entries.entries.raw_values, "<i2").tolist() == [7, 6]
    assert labels.labels == b"abc"


@pytest.mark.parametrize(
    ("request_", "complaint"),
    [
        ({"entries": PLACES | {"integers": [1, 128]}, "dtype": "int8"}, "does not fit"),
        ({"entries": PLACES | {"integers": [1, -1]}, "dtype": "uint64"}, "does not fit"),
        ({"entries": PLACES | {"integers": [1, 2**53 + 1]}}, "does not fit"),
        ({"entries": PLACES | {"reals": [1, 1e300]}, "dtype": "float32"}, "does not fit"),
        ({"entries": PLACES | {"reals": [1, 2]}, "dtype": "int32"}, "as integers"),
        ({"entries": PLACES | {"reals": [1, 2], "integers": [1, 2]}}, "only one"),
        ({"entries": PLACES | {"reals": [1]}}, "2 positions and 1 values"),
        ({"entries": PLACES | {"raw_values": bytes(15)}}, "whole"),
        ({"entries": PLACES | {"raw_positions": bytes(8)}}, "not both"),
        ({"entries": {"rows": [4], "columns": [0], "reals": [1]}}, "within"),
        ({"entries": {"raw_positions": b"\xff" * 8, "reals": [1]}}, "within"),
        ({"dtype": "object"}, "dtype"),
        ({"dtype": "no such"}, "dtype"),
        ({"form": {"shape": [2**32, 2**32], "dtype": "int8"}}, "limit"),
        ({"form": {"shape": [2**30, 2**30], "dtype": "int8"}, "policy": {"scheme": "ramp"}}, "4 TiB"),
        ({"policy": {"stragglers": 2}}, "stragglers"),
        ({"policy": {"decoys": float("nan")}}, "decoys"),
        ({"policy": {"sparsity": [0.5] * 3}}, "sparsity"),
        ({"name": ""}, "name"),
        ({"version": "1"}, "version"),
        ({"node_ids": NODE_IDS[:1]}, "2 to 128"),
        ({"node_ids": NODE_IDS * 2}, "twice"),
        ({"addresses": ["one"]}, "address"),
    ],
)
def test_encode_refuses(dealing, request_, complaint):
    with refused(Code.INVALID_ARGUMENT, complaint):
        encode(dealing, **request_)


def test_encode_needs_begin(dealing):
    for requests in ([], [pb.EncodeRequest()]):
        with refused(Code.INVALID_ARGUMENT, "begin"):
            list(dealing.Encode(iter(requests)))


def test_a_deletion_has_headers_and_no_chunks(dealing):
    *closings, last = answers = encode(dealing, form=None)
    assert [(each.slots, each.closing.end.chunks) for each in closings] == [([slot], 0) for slot in range(4)]
    opened = open_headers(map(Header.from_message, headers_of(answers)))
    assert (opened.manifest.contents, opened.commit_token) == (None, last.sealed.commit_token)
    with refused(Code.INVALID_ARGUMENT, "deleted"):
        round_trip(dealing, answers)


def test_decode_refuses_what_is_missing_altered_or_of_another_sharing(dealing):
    answers, other = (encode(dealing, PLACES | {"reals": [1, 2]}) for _ in range(2))
    headers, (first, *rest) = headers_of(answers), chunks_of(answers)
    chunk = Chunk.from_message(first)
    rotten = replace(chunk, planes=(bytes(len(chunk.planes[0])),))
    forged = replace(rotten.sealed(bytes(32)), tag=chunk.tag)
    for given_headers, chunks, complaint in (
        ([], [first, *rest], "too few"),
        (headers[:1] * 2, [first, *rest], "too few"),
        ([headers[0], headers_of(other)[1]], [first, *rest], "too few"),
        (headers, rest, "cut short"),
        (headers, [rotten.fields(), *rest], "checksum"),
        (headers, [forged.fields(), *rest], "altered"),
        (headers, [chunks_of(other)[0], *rest], "another matrix"),
    ):
        with refused(Code.DATA_LOSS, complaint):
            decode(dealing, given_headers, chunks)


def test_oversized_input_is_refused_without_a_large_allocation(launch):
    dealer = launch("dealer", "--max-bytes", "3MB")
    answers = encode(dealer.stub, PLACES | {"reals": [1, 2]})
    expected, process = round_trip(dealer.stub, answers), psutil.Process(dealer.process.pid)
    if hasattr(process, "rlimit"):  # A large allocation then ends in MemoryError, with another status.
        room = process.memory_info().data + (512 << 20)
        process.rlimit(psutil.RLIMIT_DATA, (room, room))

    with refused(Code.RESOURCE_EXHAUSTED, "--max-bytes"):
        encode(dealer.stub, more=[pb.EncodeRequest(labels=bytes(2**20))] * 3)
    with refused(Code.RESOURCE_EXHAUSTED, "--max-bytes"):
        list(dealer.stub.Decode(iter([pb.DecodeRequest()] * 3000)))
    with refused(Code.RESOURCE_EXHAUSTED, "larger than max"):
        encode(dealer.stub, more=[pb.EncodeRequest(labels=bytes(2**22))])
    with refused(Code.INVALID_ARGUMENT, "2 to 128"):
        encode(dealer.stub, node_ids=[""] * 10**6)
    document = json.loads(headers_of(answers)[0].manifest)
    document["contents"] |= {"shape": [2**26, 5], "runs": [[0, 2**26, 2**26]]}
    vast = [
        vars(Header.from_message(each)) | {"manifest": json.dumps(document)} for each in headers_of(answers)
    ]
    with refused(Code.DATA_LOSS, "missing"):
        decode(dealer.stub, vast, chunks_of(answers))
    assert round_trip(dealer.stub, answers) == expected
