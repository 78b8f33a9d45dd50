"""A sharing made by a dealer."""

from collections.abc import Iterator
from dataclasses import asdict

import grpc

from sparseshare.client._cluster.peers import Code, Peer
from sparseshare.client._util.text import printable
from sparseshare.core.errors import InvalidInputError, UnavailableError
from sparseshare.core.format.codec import NEWEST_FORMAT
from sparseshare.core.format.headers import Destination, Header, Opened, open_headers
from sparseshare.core.matrix.cutting import Cutter
from sparseshare.core.matrix.planes import from_planes
from sparseshare.core.matrix.sources import Source
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.sharing.encoder import Encoder
from sparseshare.v1 import dealer_pb2 as pb
from sparseshare.v1.dealer_pb2_grpc import DealerServiceStub
from sparseshare.v1.transport import LIST_ENTRIES, PIECE_BYTES


class DealtSharing:
    def __init__(
        self, dealer: Peer, timeout: float, to: Destination, source: Source, encoder: Encoder, labels: bytes
    ) -> None:
        self._dealer, self._timeout = dealer, timeout
        self._to, self._source, self._encoder, self._labels = to, source, encoder, labels
        self._headers: list[Header] = []
        self._error: Exception | None = None
        self.warning: str | None = None

    def chunks(self) -> Iterator[Chunk]:
        try:
            call = self._connect().Encode(self._guarded_requests())
            try:
                for response in call:
                    if response.HasField("chunk"):
                        yield Chunk.from_message(response.chunk)
                    elif response.HasField("closing"):
                        self._headers.append(Header.from_message(response.closing.header))
                    else:
                        self.warning = printable(response.sealed.warning)
            finally:
                call.cancel()
        except grpc.RpcError as error:
            failure = self._dealer.failed(error, "Encode")
            kind = InvalidInputError if failure.code == Code.INVALID_ARGUMENT else UnavailableError
            raise self._error or kind(f"the dealer {self._dealer} failed: {failure.reason}") from None

    def seal(self) -> Opened:
        return open_headers(self._headers)

    def _connect(self) -> DealerServiceStub:
        """Encode can have no deadline, and a second try is a second sharing. So all is checked before it."""
        try:
            written = self._newest_format()
        except grpc.RpcError as error:
            if self._dealer.failed(error, "Describe").code != Code.UNAVAILABLE:
                raise
            written = self._newest_format()  # The connection may only have been stale.
        if written < NEWEST_FORMAT:
            raise UnavailableError(f"the dealer {self._dealer} writes only format {written}: upgrade it")
        return DealerServiceStub(self._dealer.channel)

    def _newest_format(self) -> int:
        stub = DealerServiceStub(self._dealer.channel)
        try:
            return int(stub.Describe(pb.DescribeRequest(), timeout=self._timeout).format)
        except grpc.RpcError as error:
            if error.code() != Code.UNIMPLEMENTED:
                raise
            return 1

    def _guarded_requests(self) -> Iterator[pb.EncodeRequest]:
        try:
            yield from self._requests()
        except Exception as error:  # gRPC would report it as UNKNOWN.
            self._error = error
            raise

    def _requests(self) -> Iterator[pb.EncodeRequest]:
        to, source, policy = self._to, self._source, asdict(self._encoder.form.policy)
        if isinstance(policy["sparsity"], float):
            policy["sparsity"] = [policy["sparsity"]]
        form = pb.Form(shape=source.shape, dtype=source.dtype.name)
        yield pb.EncodeRequest(
            begin=pb.EncodeRequest.Begin(
                **vars(to),
                form=form,
                policy=pb.Policy(**policy),
                format=NEWEST_FORMAT,
                first_block=self._encoder.first_block,
            )
        )
        for piece in Cutter(LIST_ENTRIES).cut(source.pieces()):
            positions, values = piece.offsets + piece.start, from_planes(piece.planes, source.dtype)
            yield pb.EncodeRequest(
                entries=pb.EntryList(raw_positions=positions.tobytes(), raw_values=values.tobytes())
            )
        for at in range(0, len(self._labels), PIECE_BYTES):
            yield pb.EncodeRequest(labels=self._labels[at : at + PIECE_BYTES])
