"""DealerService. dealer.proto specifies each call."""

from collections.abc import Iterator
from itertools import chain
from typing import Any, TypeVar

import grpc
from google.protobuf.message import Message

from sparseshare.core.errors import CorruptionError, InvalidInputError
from sparseshare.core.format.codec import NEWEST_FORMAT
from sparseshare.core.format.headers import Destination, Header, Opened, open_headers, seal_deletion
from sparseshare.core.format.names import check_name, check_version, new_version
from sparseshare.core.matrix.planes import storable_dtype
from sparseshare.core.matrix.shapes import check_shape, flat_shape
from sparseshare.core.policy import Policy
from sparseshare.core.shares.chunks import Chunk, Tally
from sparseshare.core.sharing.decoder import Decoder
from sparseshare.core.sharing.encoder import LATER_BLOCKS, Encoder, Written
from sparseshare.core.sharing.memory import MemorySupply
from sparseshare.core.theory.laws import MAX_FIELD_BITS, optimize
from sparseshare.core.theory.placement import MAX_NODES, Kind
from sparseshare.server._dealer.entry_lists import EntryCollector, entry_lists
from sparseshare.server._rpc.errors import NoRoomError
from sparseshare.v1 import dealer_pb2 as pb
from sparseshare.v1 import dealer_pb2_grpc, shares_pb2
from sparseshare.v1.transport import PIECE_BYTES

Context = grpc.ServicerContext
Request = TypeVar("Request", bound=Message)

_MESSAGE_OVERHEAD = 1024  # So that a flood of tiny messages also meets the limit.


class Dealer(dealer_pb2_grpc.DealerServiceServicer):
    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes

    def Describe(self, request: pb.DescribeRequest, context: Context) -> pb.DescribeResponse:
        return pb.DescribeResponse(format=NEWEST_FORMAT)

    def Optimize(self, request: pb.OptimizeRequest, context: Context) -> pb.OptimizeResponse:
        if request.field_bits > MAX_FIELD_BITS:
            raise InvalidInputError(f"field_bits is at most {MAX_FIELD_BITS}, not {request.field_bits}")
        q = 2**request.field_bits if request.HasField("field_bits") else request.field_size
        law = optimize(q, request.sparsity, request.pad_sparsity, request.padded_sparsity)
        names = pb.OptimizeResponse.DESCRIPTOR.fields_by_name
        return pb.OptimizeResponse(**{name: getattr(law, name) for name in names})

    def Encode(
        self, request_iterator: Iterator[pb.EncodeRequest], context: Context
    ) -> Iterator[pb.EncodeResponse]:
        requests = self._limited(request_iterator)
        first = next(requests, None)
        if first is None or not first.HasField("begin"):
            raise InvalidInputError("the first message must have `begin`")
        begin, to = first.begin, _destination(first.begin)
        tallies = [Tally() for _ in to.node_ids]
        if not begin.HasField("form"):
            yield from _closings(seal_deletion(to), tallies)
            return
        if begin.format > NEWEST_FORMAT:
            raise InvalidInputError(
                f"this dealer writes formats up to {NEWEST_FORMAT}, not {begin.format}: upgrade it"
            )
        if begin.first_block and (begin.first_block not in LATER_BLOCKS or begin.format < 2):
            raise InvalidInputError("first_block needs format 2, and is from 2^60 to 7 × 2^60")
        policy = _policy(begin.policy)
        collector = EntryCollector(check_shape(tuple(begin.form.shape)), storable_dtype(begin.form.dtype))
        pieces = []
        for request in chain([first], requests):
            collector.add(request.entries)
            pieces.append(request.labels)
        source, labels, written = collector.source(), b"".join(pieces), Written()
        encoder = Encoder(
            source.shape,
            source.dtype,
            source.density,
            policy,
            len(to.node_ids),
            begin.format or 1,
            begin.first_block,
        )
        for chunk in encoder.encode_all([source], written, labels):
            slots = encoder.placement.holders(chunk.sub_share)
            for slot in slots:
                tallies[slot].add(chunk)
            yield pb.EncodeResponse(chunk=chunk.fields(), slots=slots)
        yield from _closings(encoder.seal(to, written, labels), tallies, encoder.warning(written))

    def Decode(
        self, request_iterator: Iterator[pb.DecodeRequest], context: Context
    ) -> Iterator[pb.DecodeResponse]:
        headers, chunks, raw = [], [], False
        for request in self._limited(request_iterator):
            raw |= request.raw
            if request.HasField("header"):
                headers.append(Header.from_message(request.header))
            if request.HasField("chunk"):
                chunks.append(Chunk.from_message(request.chunk))
        version = open_headers(headers)
        contents, decoder = version.manifest.matrix, Decoder(version, MemorySupply(version, chunks))
        # The decoder lists every block, so the input must bound their number.
        label_stripes = sum(segment.secret_stripes[Kind.LABELS] for segment in contents.segments)
        if (blocks := sum(run.blocks for run in contents.runs) + label_stripes) > len(chunks):
            raise CorruptionError(f"chunks are missing: {len(chunks):,} were given for {blocks:,} blocks")
        rows, columns = flat_shape(contents.shape)
        yield pb.DecodeResponse(form=pb.Form(shape=contents.shape, dtype=contents.dtype.name))
        for entries in entry_lists(decoder.entries(range(rows)), columns, contents.dtype, raw):
            yield pb.DecodeResponse(entries=entries)
        labels = b"\n".join(decoder.labels())
        for at in range(0, len(labels), PIECE_BYTES):
            yield pb.DecodeResponse(labels=labels[at : at + PIECE_BYTES])

    def _limited(self, requests: Iterator[Request]) -> Iterator[Request]:
        size = 0
        for request in requests:
            size += request.ByteSize() + _MESSAGE_OVERHEAD
            if size > self._max_bytes:
                raise NoRoomError(f"the input exceeds the dealer's --max-bytes of {self._max_bytes:,}")
            yield request


def _destination(begin: pb.EncodeRequest.Begin) -> Destination:
    if not 2 <= len(begin.node_ids) <= MAX_NODES:
        raise InvalidInputError(f"a cluster has 2 to {MAX_NODES} nodes, not {len(begin.node_ids)}")
    node_ids, named = list(begin.node_ids), list(filter(None, begin.node_ids))
    if len(set(named)) < len(named):
        raise InvalidInputError("one node is listed twice, and would receive both shares of a row")
    if begin.addresses and len(begin.addresses) != len(node_ids):
        raise InvalidInputError("give an address for every node, or for none")
    version = check_version(begin.version) if begin.version else new_version(1)
    return Destination(
        check_name(begin.name), version, node_ids, list(begin.addresses) or [""] * len(node_ids)
    )


def _policy(message: pb.Policy) -> Policy:
    given: dict[str, Any] = {field.name: value for field, value in message.ListFields()}
    if message.sparsity:
        given["sparsity"] = message.sparsity[0] if len(message.sparsity) == 1 else tuple(message.sparsity[:3])
    return Policy(**given)


def _closings(
    version: Opened, tallies: list[Tally], warning: str | None = None
) -> Iterator[pb.EncodeResponse]:
    for slot, tally in enumerate(tallies):
        end, header = shares_pb2.Tally(**tally.fields()), shares_pb2.Header(**vars(version.header(slot)))
        yield pb.EncodeResponse(closing=pb.EncodeResponse.Closing(end=end, header=header), slots=[slot])
    name, token = version.manifest.name, version.commit_token
    yield pb.EncodeResponse(
        sealed=pb.EncodeResponse.Sealed(
            name=name, version=version.manifest.version, commit_token=token, warning=warning or ""
        )
    )
