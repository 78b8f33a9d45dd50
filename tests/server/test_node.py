"""Each status code that storage.proto promises for a call."""

from dataclasses import replace

import grpc
import numpy as np
import pytest

from harness import random_matrix
from sparseshare.core.crypto.keys import digest
from sparseshare.v1 import dealer_pb2, dealer_pb2_grpc, shares_pb2
from sparseshare.v1 import storage_pb2 as pb
from wire import Code, Writing, eventually, held_open, messages, refused

STRANGER = "f" * 32
VECTOR = np.arange(50, dtype="uint64") * 2**58 + 3


@pytest.fixture
def writing(node, name):
    return Writing(node, name)


@pytest.fixture
def keeps_nothing(node, name):
    files, stored = node.files(), node.identify().stored_bytes
    yield
    eventually(lambda: node.files() == files)
    assert (node.holdings(name), node.identify().stored_bytes) == ([], stored)


def test_each_step_of_a_write_shows_and_can_be_repeated(node, name, writing):
    files, stored = node.files(), node.identify().stored_bytes
    expected = pb.Holding(version=writing.key["version"], stored_bytes=writing.size)
    writing.store().store()
    assert node.holdings(name) == [expected]
    writing.prepare().prepare()
    expected.header.CopyFrom(shares_pb2.Header(**vars(writing.opened.header(0))))
    assert node.holdings(name) == [expected]
    writing.commit().write()
    expected.commit_token = writing.opened.commit_token
    assert node.holdings(name) == [expected]
    assert [path.stat().st_size for path in node.files() - files] == [writing.size]
    assert node.identify().stored_bytes == stored + writing.size
    assert writing.retrieve() == messages(writing.chunks)


def test_an_upload_without_end_keeps_nothing(node, writing, keeps_nothing):
    with refused(Code.INVALID_ARGUMENT, "before `end`"):
        node.stub.Store(iter(writing.upload()[:-1]))


def test_a_cancelled_upload_keeps_nothing(node, writing, keeps_nothing):
    stored = node.identify().stored_bytes
    with held_open(node.stub.Store.future, writing.upload()[:-1]):
        eventually(lambda: node.identify().stored_bytes == stored + writing.size)


@pytest.mark.parametrize(
    ("order", "complaint"),
    [
        ([], "must have `begin`"),
        ([1, -1], "must have `begin`"),
        ([0, 0, -1], "after `begin`"),
        ([0, 1, 2, 3, -1], "tally"),
        ([0, 2, 1, 3, 4, -1], "tally"),
    ],
)
def test_messages_out_of_order_are_refused(node, writing, keeps_nothing, order, complaint):
    upload = writing.upload()
    with refused(Code.INVALID_ARGUMENT, complaint):
        node.stub.Store(upload[at] for at in order)


def test_a_batch_stands_for_its_chunks(writing):
    begin, first, *others, end = writing.upload()
    writing.stub.Store(iter([begin, first, pb.StoreRequest(batch=[each.chunk for each in others]), end]))
    assert writing.prepare().commit().retrieve() == messages(writing.chunks)


@pytest.mark.parametrize("beside", [1, -1], ids=["chunk", "end"])
def test_a_batch_goes_alone(writing, keeps_nothing, beside):
    upload = writing.upload()
    upload[beside].batch.append(upload[2].chunk)
    with refused(Code.INVALID_ARGUMENT, "one of `chunk`, `batch` and `end`"):
        writing.stub.Store(iter(upload))


def test_only_a_reader_that_takes_batches_gets_them(node, name):
    writing = Writing(node, name, matrix=np.ones((900, 1000)), scheme="ramp").write()
    answers = list(node.stub.Retrieve(pb.RetrieveRequest(**writing.key, takes_batches=True)))
    assert any(each.batch for each in answers)
    assert [chunk for each in answers for chunk in each.batch or [each.chunk]] == messages(writing.chunks)
    assert writing.retrieve() == messages(writing.chunks)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"checksum": bytes(32)}, "checksum"),
        ({"tag": b""}, "tag"),
        ({"kind": -1}, "sub-share"),
        ({"number": 2**32 - 1}, "sub-share"),
        ({"rice_bits": 2**32 - 1}, "position code"),
        ({"entries": 2**32 - 1}, "exceeds"),
        ({"span": 2**64 - 1}, "range"),
        ({"widths": (2**32 - 1,)}, "widths"),
        ({"widths": (1,) * 9}, "planes"),
    ],
    ids=str,
)
def test_a_malformed_chunk_is_refused(writing, keeps_nothing, change, complaint):
    with refused(Code.INVALID_ARGUMENT, complaint):
        writing.store([writing.chunks[0], replace(writing.chunks[1], **change)])


def test_store_refuses_repeats_both_shares_and_another_nodes_chunks(writing, keeps_nothing):
    with refused(Code.INVALID_ARGUMENT, "twice"):
        writing.store(writing.chunks * 2)
    with refused(Code.INVALID_ARGUMENT, "both shares"):
        writing.store(writing.every_chunk)
    with refused(Code.FAILED_PRECONDITION, writing.node_id):
        writing.store(node_id=STRANGER)


def test_parts_add_up_until_the_version_is_prepared(writing):
    first, *rest = writing.chunks
    writing.store([first])
    with refused(Code.ALREADY_EXISTS):
        writing.store(rest)
    with refused(Code.INVALID_ARGUMENT, "both shares"):
        writing.store([chunk for chunk in writing.every_chunk if chunk not in writing.chunks], part=1)
    with refused(Code.FAILED_PRECONDITION, "holds 1 chunks"):
        writing.prepare()
    writing.store(rest, part=1).prepare()
    with refused(Code.ALREADY_EXISTS):
        writing.store([], part=2)
    assert writing.retrieve() == messages(writing.chunks)
    assert writing.store(rest, replace=True).retrieve() == messages(rest)


def test_a_later_version_ends_the_earlier(node, name, writing):
    files = node.files()
    writing.write()
    later = Writing(node, name, generation=2).write()
    for step, code in (
        (writing.store, Code.ABORTED),
        (writing.prepare, Code.ABORTED),
        (writing.retrieve, Code.NOT_FOUND),
    ):
        with refused(code):
            step()
    writing.commit()
    assert [held.version for held in node.holdings(name)] == [later.key["version"]]
    assert len(node.files() - files) == 1


def test_prepare_refuses_a_bad_header(node, name, writing):
    header = vars(writing.store().opened.header(0))
    with refused(Code.FAILED_PRECONDITION):
        writing.prepare(node_id=STRANGER)
    long_share = bytes(3 << 20)
    fitted = header["manifest"].replace(digest(header["key_share"]), digest(long_share))
    for change, complaint in (
        ({"manifest": "{"}, "malformed"),
        ({"manifest": '{"format":3}'}, "format 3"),
        ({"manifest": " " * 2**20 + header["manifest"]}, "exceeds"),
        ({"slot": 1}, "key share"),
        ({"slot": 4}, "key share"),
        ({"manifest": fitted, "key_share": long_share}, "key share"),
    ):
        with refused(Code.INVALID_ARGUMENT, complaint):
            writing.prepare(header=header | change)
    assert not node.holdings(name)[0].HasField("header")


def test_commit_needs_a_header_and_its_token(node, name, writing):
    with refused(Code.NOT_FOUND):
        writing.commit()
    writing.store()
    with refused(Code.NOT_FOUND, "not prepared"):
        writing.commit()
    header, long_token = vars(writing.prepare().opened.header(0)), bytes(3 << 20)
    with refused(Code.INVALID_ARGUMENT, "token"):
        writing.commit(bytes(32))
    fitted = header["manifest"].replace(writing.opened.manifest.commit_lock, digest(long_token))
    writing.prepare(header=header | {"manifest": fitted})
    with refused(Code.INVALID_ARGUMENT, "token"):
        writing.commit(long_token)
    assert not node.holdings(name)[0].commit_token


def test_a_node_is_assigned_one_slot(node, name, writing):
    def assign(**changes):
        assignment = pb.Assignment(**{"node_id": STRANGER, "slot": 1, "tag": bytes(32)} | changes)
        node.stub.Assign(pb.AssignRequest(**writing.key, assignment=assignment))
        return assignment

    with refused(Code.NOT_FOUND):
        assign()
    writing.write()
    recorded = {assign().SerializeToString() for _ in range(2)}
    with refused(Code.ALREADY_EXISTS, "slot 1"):
        assign(slot=2)
    for change in ({"node_id": "x"}, {"slot": 128}, {"tag": b""}):
        with refused(Code.INVALID_ARGUMENT):
            assign(**change)
    with refused(Code.RESOURCE_EXHAUSTED, "assignments"):
        writing.prepare(assignments=[{"node_id": f"{i:032x}", "tag": bytes(32)} for i in range(4096)])
    assert [each.SerializeToString() for each in node.holdings(name)[0].assignments] == list(recorded)


def test_delete_spares_a_committed_version_unless_told(writing, keeps_nothing):
    writing.store().prepare().delete()
    with refused(Code.NOT_FOUND):
        writing.retrieve()
    writing.write()
    with refused(Code.FAILED_PRECONDITION):
        writing.delete()
    writing.delete(even_if_committed=True)
    writing.delete()


def test_retrieve_selects_by_sub_share_and_block(writing):
    writing.write()
    wanted = [chunk for chunk in writing.chunks if chunk.sub_share == (shares_pb2.KIND_PAD, 3)]
    assert writing.retrieve(sub_share={"kind": shares_pb2.KIND_PAD, "number": 3}) == messages(wanted)
    assert {chunk.block for chunk in writing.retrieve(first_block=1, stop_block=3)} == {1, 2}
    assert writing.retrieve(first_block=2**64 - 1, stop_block=2**64 - 1) == []
    with refused(Code.INVALID_ARGUMENT, "kind"):
        writing.retrieve(sub_share={"kind": 9})


@pytest.mark.parametrize("damage", ["truncated", "missing", "swapped"])
def test_a_damaged_file_is_data_loss(node, name, damage):
    files = node.files()
    writing = Writing(node, name, compute=True).write()
    (path,) = node.files() - files
    if damage == "missing":
        path.unlink()
    else:
        other = b"".join(part for chunk in Writing(node, name, compute=True).chunks for part in chunk.frame())
        path.write_bytes(other if damage == "swapped" else path.read_bytes()[:200])
    with refused(Code.DATA_LOSS):
        writing.retrieve()
    with refused(Code.DATA_LOSS):
        writing.multiply(VECTOR)


def test_multiply_checks_the_checksum(node, name):
    files = node.files()
    writing = Writing(node, name, compute=True).write()
    (path,) = node.files() - files
    data = bytearray(path.read_bytes())
    data[writing.chunks[0].size - 1] ^= 1
    path.write_bytes(data)
    with refused(Code.DATA_LOSS, "checksum"):
        writing.multiply(VECTOR, *writing.chunks[0].sub_share)


def test_multiply_wraps_around_and_refuses_what_it_cannot_do(node, name):
    writing = Writing(node, name, compute=True)
    with refused(Code.NOT_FOUND):
        writing.multiply(VECTOR)
    writing.store()
    with refused(Code.NOT_FOUND, "not prepared"):
        writing.multiply(VECTOR)
    writing.prepare().commit()
    for words, options, code in (
        (VECTOR, {"number": 2}, Code.NOT_FOUND),
        (VECTOR, {"kind": shares_pb2.KIND_TABLES}, Code.NOT_FOUND),
        (VECTOR, {"node_id": STRANGER}, Code.FAILED_PRECONDITION),
        (VECTOR, {"kind": 0}, Code.INVALID_ARGUMENT),
        (VECTOR[1:], {}, Code.INVALID_ARGUMENT),
        (VECTOR, {"transpose": True}, Code.INVALID_ARGUMENT),
        (VECTOR, {"vectors": 0}, Code.INVALID_ARGUMENT),
        (VECTOR, {"vectors": 2**32 - 1}, Code.INVALID_ARGUMENT),
    ):
        with refused(code):
            writing.multiply(words, **options)
    words = writing.padded_words(50)
    assert np.array_equal(writing.multiply(VECTOR), words @ VECTOR)
    assert np.array_equal(writing.multiply(VECTOR[:15], transpose=True), words.T @ VECTOR[:15])
    plain = Writing(node, name, generation=2).write()
    with refused(Code.FAILED_PRECONDITION, "compute"):
        plain.multiply(VECTOR)


@pytest.mark.parametrize("change", [{"name": ""}, {"name": "a\0b"}, {"name": "é" * 513}, {"version": "../1"}])
def test_a_bad_name_or_version_is_refused(writing, change):
    writing.key |= change
    for step in (writing.store, writing.commit, writing.retrieve, lambda: writing.multiply(VECTOR)):
        with refused(Code.INVALID_ARGUMENT, next(iter(change))):
            step()


def test_a_name_is_only_ever_text(node):
    name = "../../x'; DROP TABLE versions; --\n\x1b[2J"
    Writing(node, name, matrix=random_matrix((4, 4))).write()
    assert len(node.holdings(name)) == 1
    assert node.holdings(name.upper()) == []
    assert ascii(name) in node.log.read_text()
    assert "\x1b" not in node.log.read_text()


@pytest.mark.parametrize("method", pb.DESCRIPTOR.services_by_name["StorageService"].methods_by_name)
def test_garbage_and_oversized_messages_are_refused(node, method):
    call = node.channel.stream_stream(f"/sparseshare.v1.StorageService/{method}")
    with refused(Code.INVALID_ARGUMENT, "protobuf"):
        list(call(iter([b"\xff\xff\xff"])))
    with refused(Code.RESOURCE_EXHAUSTED):
        list(call(iter([bytes(2**22 + 1)])))
    assert node.identify().format == 2


def test_a_node_serves_no_encode(node):
    with refused(Code.UNIMPLEMENTED):
        list(dealer_pb2_grpc.DealerServiceStub(node.channel).Encode(iter([dealer_pb2.EncodeRequest()])))


def test_an_upload_that_prepares_is_kept_with_its_header_or_not_at_all(node, name):
    rival, writing = Writing(node, name).store().prepare(), Writing(node, name, generation=2)
    files, requests = node.files(), writing.upload()
    for wrong, code in (
        (rival.preparation(), "INVALID_ARGUMENT"),
        (writing.preparation(chunks=0), "FAILED_PRECONDITION"),
    ):
        requests[-1].prepare.CopyFrom(wrong)
        with pytest.raises(grpc.RpcError, match=code):
            node.stub.Store(iter(requests))
        assert (node.files(), len(node.holdings(name))) == (files, 1)
    requests[-1].prepare.CopyFrom(writing.preparation())
    for _ in range(2):
        assert node.stub.Store(iter(requests)).versions == [writing.key["version"], rival.key["version"]]
    writing.commit()
    assert len(node.files()) == len(files)
