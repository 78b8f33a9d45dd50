"""What every write starts with: sending each slot its chunks, for as long as enough nodes take them."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._cluster.peers import Code, Failure, Peer, describe
from sparseshare.client._cluster.pulse import SYNC
from sparseshare.client._versions.survey import Survey
from sparseshare.client._versions.upload import Closing, Delivery, Upload
from sparseshare.core.errors import ConflictError, InvalidInputError, SparseShareError, UnavailableError
from sparseshare.core.format.headers import Destination, Opened
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.theory.placement import Placement
from sparseshare.v1 import storage_pb2 as pb


class Uploads:
    def __init__(
        self,
        cluster: Cluster,
        found: Survey,
        version: str,
        placement: Placement,
        seats: Mapping[int, Peer],
        *,
        format: int,
        require_all: bool,
    ) -> None:
        """`seats` has the node of each slot that has one."""
        self._cluster, self._placement, self._seats, self._format = cluster, placement, seats, format
        self._needed = placement.nodes if require_all else max(placement.quorum, cluster.vouchers)
        self.name, self.version, self.failures = found.name, version, dict(found.failures)
        for peer in found.ids:
            if peer.format < format:
                reason = f"it reads only format {peer.format}: upgrade sparseshare on it"
                self.failures[peer] = Failure(Code.UNIMPLEMENTED, reason)
        peers = [seats.get(slot) for slot in range(placement.nodes)]
        self.destination = Destination(
            self.name,
            version,
            node_ids=[found.ids.get(peer, "") if peer else "" for peer in peers],
            addresses=[peer.address if peer else "" for peer in peers],
        )
        self._chunks = dict.fromkeys(seats, 0)
        self._sizes = dict.fromkeys(seats, 0)
        self._check_quorum()

    @property
    def spare(self) -> int:
        """How many more nodes may fail."""
        return len(self.live) - self._needed

    @property
    def live(self) -> dict[int, Peer]:
        return {slot: peer for slot, peer in self._seats.items() if peer not in self.failures}

    @property
    def stored_bytes(self) -> int:
        return sum(self._sizes[slot] for slot in self.live)

    def store(self, chunks: Iterable[Chunk], part: int = 0) -> None:
        self._upload(chunks, part, closing=None)

    def store_last(self, chunks: Iterable[Chunk], seal: Callable[[], Opened], part: int = 0) -> Opened:
        """`seal` gives the version, once the chunks are made."""
        self.store(chunks, part)
        return seal()

    def _upload(self, chunks: Iterable[Chunk], part: int, closing: Closing | None) -> Delivery:
        targets = {
            slot: (peer, store_begin(self.destination, slot, part)) for slot, peer in self.live.items()
        }
        upload = Upload(targets, self.spare, self._cluster, format=self._format)
        delivery = upload.send(chunks, self._placement.holders, closing)
        self.record(delivery)
        return delivery

    def record(self, delivery: Delivery) -> None:
        for slot, count in delivery.chunks.items():
            self._chunks[slot] += count
            self._sizes[slot] += delivery.sizes[slot]
        self.failures |= {self._seats[slot]: failure for slot, failure in delivery.failures.items()}
        self._check_quorum()

    def _take_back(self, version: str, peers: Iterable[Peer]) -> None:
        self._cluster.ask(
            "Delete",
            dict.fromkeys(peers, pb.DeleteRequest(name=self.name, version=version)),
            enough=lambda replies: replies.pending <= self.failures.keys(),
            patience=SYNC,
        )

    def _ask(self, method: str, requests: Mapping[Peer, Any]) -> dict[Peer, Any]:
        replies = self._cluster.ask(method, requests, patience=SYNC)
        self.failures |= replies.failed
        return replies.ok

    def _check_quorum(self) -> None:
        if self.spare >= 0:
            return
        codes = {failure.code for failure in self.failures.values()}
        if Code.PERMISSION_DENIED in codes:
            raise InvalidInputError(f"this client may not write {self.name!r}: {describe(self.failures)}")
        raise self._superseded() if Code.ABORTED in codes else self._too_few()

    def _superseded(self) -> SparseShareError:
        return ConflictError(f"another writer replaced {self.name!r} first, and this write was dropped")

    def _too_few(self) -> SparseShareError:
        return UnavailableError(
            f"writing {self.name!r} takes {self._needed} of {self._placement.nodes} nodes, so nothing was "
            f"changed. Missing: {describe(self.failures) or 'nodes that are not listed'}"
        )


def store_begin(to: Destination, slot: int, part: int) -> pb.StoreRequest.Begin:
    return pb.StoreRequest.Begin(node_id=to.node_ids[slot], name=to.name, version=to.version, part=part)


def shortfall(name: str, failures: Mapping[Peer, Failure]) -> str:
    return f"{name!r} has reduced redundancy until `repair` runs, as it did not reach {describe(failures)}"
