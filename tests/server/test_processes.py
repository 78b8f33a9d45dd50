"""Starting, stopping, limits and clean-up."""

import json
import resource
import shutil
from contextlib import ExitStack

import numpy as np
import psutil
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from harness import random_matrix
from sparseshare.client import UnavailableError
from sparseshare.v1 import shares_pb2
from sparseshare.v1 import storage_pb2 as pb
from wire import PATIENCE, Code, Writing, eventually, held_open, messages, refused


@pytest.mark.parametrize(("role", "service"), [("node", "StorageService"), ("dealer", "DealerService")])
def test_reflection_health_and_a_clean_stop(launch, role, service):
    server, service = launch(role), f"sparseshare.v1.{service}"
    reflected = ProtoReflectionDescriptorDatabase(server.channel)
    assert {name for name in reflected.get_services() if not name.startswith("grpc.")} == {service}
    assert reflected.FindFileContainingSymbol(service).service[0].method
    for asked in ("", service):
        assert server.health.Check(HealthCheckRequest(service=asked)).status == HealthCheckResponse.SERVING
    with refused(Code.NOT_FOUND):
        server.health.Check(HealthCheckRequest(service="other"))

    watch = server.health.Watch(HealthCheckRequest(service=service))
    assert next(watch).status == HealthCheckResponse.SERVING
    server.process.terminate()
    assert next(watch).status == HealthCheckResponse.NOT_SERVING
    watch.cancel()
    assert server.process.wait(PATIENCE) == 0
    assert "Traceback" not in server.log.read_text()
    with refused(Code.UNAVAILABLE):
        server.health.Check(HealthCheckRequest())


def test_a_second_server_gets_neither_the_port_nor_the_folder(launch, node):
    identity = node.identify().node_id
    with pytest.raises(UnavailableError, match="in use"):
        launch("node", "--listen", node.address)
    with pytest.raises(UnavailableError, match="another node is using"):
        launch("node", folder=node.folder)
    assert node.identify().node_id == identity


def test_a_newer_folder_is_refused_by_name_and_left_alone(launch, tmp_path):
    folder = tmp_path / "newer"
    folder.mkdir()
    (folder / "node.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(UnavailableError, match=r"has format 2.*upgrade"):
        launch("node", folder=folder)
    assert {path.name for path in folder.iterdir()} == {"node.json", "lock"}


def test_a_restart_after_a_crash_keeps_what_was_acknowledged_and_no_more(launch):
    first = launch("node")
    kept, identity, files = Writing(first, "kept").write(), first.identify().node_id, first.files()
    with held_open(first.stub.Store.future, Writing(first, "cut off").upload()[:-1]):
        eventually(lambda: first.files() > files)
        first.process.kill()
        first.process.wait()
    assert first.files() > files
    second = launch("node", folder=first.folder)
    kept.stub = second.stub
    assert (second.identify().node_id, second.identify().stored_bytes) == (identity, kept.size)
    assert (second.files(), second.holdings("cut off")) == (files, [])
    assert kept.retrieve() == messages(kept.chunks)


def test_abandoned_uploads_are_removed_and_prepared_ones_flagged(launch):
    node = launch("node", "--abandon-after", "0")
    # Versions without chunks are prepared in one call, so no sweep can come between two steps.
    empty = random_matrix((0, 3))
    Writing(node, "committed", matrix=empty).prepare().commit()
    Writing(node, "prepared", matrix=empty).prepare()
    Writing(node, "stored").store()
    eventually(lambda: not node.files())
    assert (node.holdings("stored"), node.identify().stored_bytes) == ([], 0)
    assert [node.holdings(name)[0].abandoned for name in ("committed", "prepared")] == [False, True]


def test_a_full_node_refuses_calls_until_one_ends_and_still_answers_probes(launch):
    node = launch("node", "--max-calls", "3")
    watches = [node.health.Watch(HealthCheckRequest()) for _ in range(40)]
    assert {next(watch).status for watch in watches} == {HealthCheckResponse.SERVING}
    begin, threads = Writing(node, "held").upload()[:1], psutil.Process(node.process.pid).num_threads
    with ExitStack() as calls:
        for _ in range(3):
            calls.enter_context(held_open(node.stub.Store.future, begin))
        eventually(lambda: len(node.files()) == 3)
        before = threads()
        # These never send their request, so they are refused only if the refusal does not wait for one.
        stat = node.channel.stream_unary("/sparseshare.v1.StorageService/Stat")
        excess = [calls.enter_context(held_open(stat.future, [])) for _ in range(100)]
        pings = [node.stub.Identify.future(pb.IdentifyRequest()) for _ in range(100)]
        for call in excess:
            with refused(Code.RESOURCE_EXHAUSTED, "--max-calls of 3"):
                call.result()
        assert {ping.code() for ping in pings} == {Code.OK}
        assert node.health.Check(HealthCheckRequest()).status == HealthCheckResponse.SERVING
        assert next(node.health.Watch(HealthCheckRequest())).status == HealthCheckResponse.SERVING
        assert threads() < before + 40
    eventually(lambda: has_room(node))
    eventually(lambda: not node.files())


def has_room(node):
    return node.stub.Stat.future(pb.StatRequest(name="any")).code() == Code.OK


def test_a_place_is_free_again_however_its_call_ends(launch):
    node = launch("node", "--max-calls", "1")
    writing = Writing(node, "large", matrix=random_matrix((2000, 2000), 0.5)).write()
    with refused(Code.INVALID_ARGUMENT, "no request"):
        node.channel.stream_unary("/sparseshare.v1.StorageService/Stat")(iter([]))
    with refused(Code.NOT_FOUND):
        list(node.stub.Retrieve(pb.RetrieveRequest(**writing.key | {"name": "absent"})))
    download = node.stub.Retrieve(pb.RetrieveRequest(**writing.key))
    next(download)
    download.cancel()
    eventually(lambda: has_room(node))


def test_probes_that_never_send_their_request_hold_up_no_other_call(launch):
    node = launch("node", "--max-calls", "1")
    identify = node.channel.stream_unary("/sparseshare.v1.StorageService/Identify")
    with ExitStack() as calls:
        stalled = [calls.enter_context(held_open(identify.future, [])) for _ in range(10)]
        assert has_room(node)
        assert node.identify().node_id
        assert not any(call.done() for call in stalled)


def test_the_quota_a_full_disk_and_a_failed_disk(launch):
    node, large = launch("node", "--quota", "200kB"), random_matrix((100, 400))
    assert node.identify().quota_bytes == 200_000
    first, second = Writing(node, "first", matrix=large).write(), Writing(node, "second", matrix=large)
    with refused(Code.RESOURCE_EXHAUSTED, "quota"):
        second.store()
    assert (len(node.files()), node.identify().stored_bytes) == (1, first.size)
    first.delete(even_if_committed=True)

    if hasattr(resource, "prlimit"):
        soft, hard = resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, (second.size // 2, hard))
        with refused(Code.RESOURCE_EXHAUSTED, "disk is full"):
            second.store()
        resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, (soft, hard))
    assert (node.files(), node.identify().stored_bytes) == (set(), 0)

    shutil.rmtree(node.folder / "shares")
    with refused(Code.INTERNAL):
        second.store()
    assert "FileNotFoundError" in node.log.read_text()
    (node.folder / "shares").mkdir()
    assert second.write().retrieve() == messages(second.chunks)


def test_list_pages_by_count_and_by_size_in_byte_order(launch):
    node = launch("node")
    writing = Writing(node, "template", matrix=random_matrix((0, 3)))
    header = vars(writing.opened.header(0))
    small, large = [*map(str, range(500)), "Z", "a", "\uffff", "\U00010000"], [f"z{i}" for i in range(5)]
    for name in small + large:
        manifest = header["manifest"].replace("template", name) + " " * 900_000 * (name in large)
        writing.prepare(header=header | {"manifest": manifest})
    pages = [node.stub.List(pb.ListRequest())]
    while pages[-1].next_page_token:
        pages.append(node.stub.List(pb.ListRequest(page_token=pages[-1].next_page_token)))
    assert [each.name for page in pages for each in page.listings] == sorted(small + large, key=str.encode)
    assert [len(page.listings) for page in pages] == [500, 4, 2, 3]


def test_metrics_and_the_cap_on_the_cache(launch):
    node = launch("node", "--metrics", "127.0.0.1:0", "--cache", "20kB")
    vector = np.arange(50, dtype="uint64")
    small = Writing(node, "secret name", compute=True).write()
    large = Writing(node, "large", matrix=random_matrix((800, 50)), compute=True).write()

    def multiplies(writing):
        return np.array_equal(writing.multiply(vector), writing.padded_words(50) @ vector)

    assert multiplies(large)
    assert node.metrics()["sparseshare_cache_bytes"] == 0
    assert multiplies(small)
    cached = node.metrics()["sparseshare_cache_bytes"]
    assert 0 < cached <= 20_000

    # With the files gone, only what is cached can still be multiplied.
    for path in node.files():
        path.unlink()
    assert multiplies(small)
    with refused(Code.DATA_LOSS):
        large.multiply(vector, shares_pb2.KIND_PADDED)

    small.delete(even_if_committed=True)
    expected = {
        'sparseshare_calls_total{code="OK",method="Store"}': 2,
        'sparseshare_calls_total{code="DATA_LOSS",method="Multiply"}': 1,
        'sparseshare_call_seconds_count{method="Multiply"}': 4,
        "sparseshare_stored_bytes": large.size,
        "sparseshare_cache_bytes": 0,
    }
    metrics = node.metrics()
    assert {sample: metrics[sample] for sample in expected} == expected
    assert metrics["sparseshare_free_bytes"] > 0
    assert not any("secret" in sample for sample in metrics)
