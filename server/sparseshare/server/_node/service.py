"""StorageService. storage.proto specifies each call."""

import time
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import grpc

from sparseshare.core.errors import InvalidInputError
from sparseshare.core.format.codec import NEWEST_FORMAT
from sparseshare.core.format.headers import Header
from sparseshare.core.format.names import check_name, check_version
from sparseshare.core.shares.batches import batches
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.theory.placement import MAX_NODES, parse_sub_share
from sparseshare.server._node.cache import Cache
from sparseshare.server._node.multiply import MultiplyCall
from sparseshare.server._node.panels import Panels
from sparseshare.server._node.store.catalogue import Catalogue, Part, Preparation
from sparseshare.server._node.store.disk import ChunkFile, Disk
from sparseshare.server._node.store.folder import DataFolder
from sparseshare.server._node.store.index import Assignment
from sparseshare.server._node.store.mounts import network_file_system
from sparseshare.server._node.warm_up import WarmUp
from sparseshare.server._rpc.calls import from_caller, log
from sparseshare.server._rpc.errors import WrongStateError
from sparseshare.v1 import shares_pb2, storage_pb2_grpc
from sparseshare.v1 import storage_pb2 as pb
from sparseshare.v1.transport import NODE_ID_KEY, PIECE_BYTES
from sparseshare.v1.wire import chunks_in, serialize_chunks, serialize_vectors

Context = grpc.ServicerContext

_PAGE_NAMES = 500
_LAST_BLOCK = 2**63 - 1


class Node(storage_pb2_grpc.StorageServiceServicer):
    def __init__(self, data: Path, quota: int | None, cache_bytes: int, abandon_after: float) -> None:
        self._folder = DataFolder(data)
        self.id = self._folder.node_id
        if kind := network_file_system(data):
            log.warning(
                "the data folder %s is on a network file system (%s), where SQLite's write-ahead log can "
                "corrupt the catalogue: move it to a local disk",
                data,
                kind,
            )
        self._catalogue = Catalogue(self._folder.catalogue)
        self.disk = Disk(self._folder.shares, self._catalogue.files(), quota)
        self.cache: Cache[Any] = Cache(cache_bytes)
        self._panels = Panels(self.disk, self.cache)
        self.warm_up = WarmUp(self._catalogue, self._panels)
        self._abandon_after = abandon_after

    def close(self) -> None:
        self.warm_up.close()
        self._catalogue.close()
        self._folder.close()

    def sweep(self) -> None:
        if files := self._catalogue.drop_unprepared(time.time() - self._abandon_after):
            log.info("removed %d abandoned uploads, %d bytes", len(files), sum(files.values()))
            self._remove(files)

    def Identify(self, request: pb.IdentifyRequest, context: Context) -> pb.IdentifyResponse:
        return pb.IdentifyResponse(
            node_id=self.id,
            format=NEWEST_FORMAT,
            stored_bytes=self.disk.used,
            quota_bytes=self.disk.quota or 0,
            free_bytes=self.disk.free,
        )

    def Store(self, request_iterator: Iterator[pb.StoreRequest], context: Context) -> pb.StoreResponse:
        begin = self._begin(request_iterator, context).begin
        part = Part(check_name(begin.name), check_version(begin.version), begin.part, begin.replace)
        self._catalogue.check_current(part.name, part.version)
        upload, kept = ChunkFile(self.disk), False
        try:
            last = _receive(request_iterator, upload)
            prepared = self._preparation(last.prepare) if last.HasField("prepare") else None
            upload.sync()
            dropped = self._catalogue.add_part(
                part, upload.file, upload.tally.digest, upload.chunks, prepared
            )
            kept = True
        finally:
            upload.close(keep=kept)
        self._remove(dropped)
        log.info("stored %a %s part %d, %d bytes", part.name, part.version, part.number, upload.tally.size)
        return pb.StoreResponse(versions=self._catalogue.latest_prepared(part.name) if prepared else ())

    def Prepare(self, request: pb.PrepareRequest, context: Context) -> pb.PrepareResponse:
        self._catalogue.prepare(self._preparation(request))
        return pb.PrepareResponse()

    def Revise(self, request: pb.ReviseRequest, context: Context) -> pb.ReviseResponse:
        self._check_identity(request.node_id)
        header = Header.from_message(request.header)
        with from_caller():
            manifest = header.parse()
        if manifest.lineage is None:
            raise InvalidInputError("the manifest is not that of a revision: use Prepare")
        self._catalogue.revise(manifest, header, None if request.is_chosen else request.seen)
        return pb.ReviseResponse()

    def Commit(self, request: pb.CommitRequest, context: Context) -> pb.CommitResponse:
        name, version = check_name(request.name), check_version(request.version)
        self._remove(self._catalogue.commit(name, version, request.commit_token))
        log.info("committed %a %s", name, version)
        self.warm_up.soon(name)
        return pb.CommitResponse(
            stored_bytes=self._catalogue.committed_bytes(name), versions=self._catalogue.latest_prepared(name)
        )

    def Assign(self, request: pb.AssignRequest, context: Context) -> pb.AssignResponse:
        name, version = check_name(request.name), check_version(request.version)
        self._catalogue.assign(name, version, _assignment(request.assignment))
        return pb.AssignResponse()

    def Stat(self, request: pb.StatRequest, context: Context) -> pb.StatResponse:
        return pb.StatResponse(
            node_id=self.id, listing=self._listing(check_name(request.name)), format=NEWEST_FORMAT
        )

    def List(self, request: pb.ListRequest, context: Context) -> pb.ListResponse:
        page, size = pb.ListResponse(node_id=self.id), 0
        for name in self._catalogue.names(request.page_token, _PAGE_NAMES + 1):
            listing = self._listing(name)
            size += listing.ByteSize()
            if page.listings and (size > PIECE_BYTES or len(page.listings) == _PAGE_NAMES):
                page.next_page_token = page.listings[-1].name
                break
            page.listings.append(listing)
        return page

    def Delete(self, request: pb.DeleteRequest, context: Context) -> pb.DeleteResponse:
        # Any version string is taken, so that one that rot has garbled can be removed.
        name, version = check_name(request.name), request.version[:100]
        self._remove(self._catalogue.delete(name, version, request.even_if_committed))
        log.info("deleted %a %a", name, version)
        return pb.DeleteResponse()

    def Retrieve(self, request: pb.RetrieveRequest, context: Context) -> Iterator[Any]:
        name, version = check_name(request.name), check_version(request.version)
        if request.block_ranges:
            chunks = self._catalogue.locate_in(
                name, version, parse_sub_share(request.sub_share), _block_ranges(request)
            )
        else:
            sub_share = parse_sub_share(request.sub_share) if request.HasField("sub_share") else None
            first, stop = (
                min(edge, _LAST_BLOCK) for edge in (request.first_block, request.stop_block or _LAST_BLOCK)
            )
            chunks = self._catalogue.locate(name, version, sub_share, range(first, stop))
        stored = self.disk.read(chunks, check=False)
        for batch in batches(stored) if request.takes_batches else ([chunk] for chunk in stored):
            yield serialize_chunks(pb.RetrieveResponse, batch)

    def Multiply(self, request_iterator: Iterator[pb.MultiplyRequest], context: Context) -> Iterator[Any]:
        first = self._begin(request_iterator, context)
        name, version = check_name(first.begin.name), check_version(first.begin.version)
        call = MultiplyCall(
            self._catalogue.readable(name, version),
            first.begin,
            lambda sub_share, blocks: self._catalogue.locate_in(name, version, sub_share, [blocks]),
            self._panels,
        )
        field = pb.MultiplyResponse.PRODUCTS_FIELD_NUMBER
        yield from serialize_vectors(field, call.answers(first, request_iterator))

    def _begin(self, requests: Iterator[Any], context: Context) -> Any:
        first = next(requests, None)
        if first is None or not first.HasField("begin"):
            raise InvalidInputError("the first message must have `begin`")
        self._check_identity(first.begin.node_id)
        context.send_initial_metadata(((NODE_ID_KEY, self.id),))
        return first

    def _preparation(self, request: pb.PrepareRequest) -> Preparation:
        self._check_identity(request.node_id)
        header = Header.from_message(request.header)
        with from_caller():
            manifest = header.parse()
        return Preparation(manifest, header, request.chunks, list(map(_assignment, request.assignments)))

    def _check_identity(self, node_id: str) -> None:
        if node_id != self.id:
            raise WrongStateError(f"this is node {self.id}, and the request is for another")

    def _remove(self, files: Mapping[str, int]) -> None:
        self.cache.forget(files)
        self.disk.remove(files)

    def _listing(self, name: str) -> pb.Listing:
        listing = pb.Listing(name=name)
        for version in self._catalogue.versions(name):
            if listing.ByteSize() > PIECE_BYTES:
                break
            is_idle = version.commit_token is None and time.time() - version.touched > self._abandon_after
            listing.holdings.add(
                version=version.version,
                header=shares_pb2.Header(**vars(version.header)) if version.header else None,
                commit_token=version.commit_token,
                assignments=[
                    pb.Assignment(**each._asdict()) for each in self._catalogue.assignments(version)
                ],
                stored_bytes=self._catalogue.stored_bytes(version),
                origin=version.origin,
                abandoned=is_idle and not self._catalogue.is_needed(name, version),
            )
        return listing


def _receive(requests: Iterator[pb.StoreRequest], upload: ChunkFile) -> pb.StoreRequest:
    # An aborted upload can look like a clean end of the stream, so only `end` completes one.
    for request in requests:
        if request.HasField("end") and not request.batch:
            if request.end != shares_pb2.Tally(**upload.tally.fields()):
                raise InvalidInputError("the chunks received do not match the tally in `end`")
            return request
        has_more = request.HasField("begin") or request.HasField("end") or request.HasField("prepare")
        if has_more or request.HasField("chunk") == bool(request.batch):
            raise InvalidInputError(
                "each message after `begin` has one of `chunk`, `batch` and `end`; `prepare` goes with `end`"
            )
        with from_caller():
            for message in chunks_in(request):
                upload.append(Chunk.from_message(message))
    raise InvalidInputError("the upload stopped before `end`")


def _block_ranges(request: pb.RetrieveRequest) -> list[range]:
    edges = [min(edge, _LAST_BLOCK) for edge in request.block_ranges]
    if len(edges) % 2:
        raise InvalidInputError("block_ranges come in pairs")
    ranges = list(map(range, edges[::2], edges[1::2]))
    # Otherwise a short request could list the same chunks without end.
    if any(one.stop > other.start for one, other in pairwise(sorted(ranges, key=lambda each: each.start))):
        raise InvalidInputError("block_ranges must not overlap")
    return ranges


def _assignment(message: pb.Assignment) -> Assignment:
    if len(message.node_id) != 32 or message.slot >= MAX_NODES or len(message.tag) != 32:
        raise InvalidInputError("an assignment has a 32-digit node identity, a slot and a 32-byte tag")
    return Assignment(message.node_id, message.slot, message.tag)
