"""One Multiply call to one node."""

import queue
import threading
import time
from collections.abc import Iterator, Mapping
from typing import Any

import grpc
import numpy as np

from sparseshare.client._cluster.peers import Code, Failure, Peer, call_node
from sparseshare.core.errors import CorruptionError
from sparseshare.core.schemes.products import Job, Operands, Panel
from sparseshare.v1 import storage_pb2 as pb
from sparseshare.v1.wire import serialize_vectors

TOO_SLOW = Failure(Code.DEADLINE_EXCEEDED, "too slow")


class Call:
    """One Multiply call, read on its own thread."""

    def __init__(
        self,
        peer: Peer,
        begin: pb.MultiplyRequest.Begin,
        operands: Operands,
        shapes: Mapping[Panel, tuple[int, ...]],
        finished: "queue.SimpleQueue[Call]",
    ) -> None:
        self.peer = peer
        self.products: Job = {}
        self.failure: Failure | None = None
        self.own_error: Exception | None = None
        """One for which the node is not to blame."""
        self.seconds = 0.0
        self._is_dismissed = False
        first = pb.MultiplyRequest(begin=begin).SerializeToString()
        self.rpc = call_node(peer.multiply_serialized(), begin.node_id, first, self._requests(operands))
        threading.Thread(target=self._run, args=(shapes, finished), daemon=True).start()

    def dismiss(self) -> None:
        self._is_dismissed = True
        self.rpc.cancel()

    def _run(self, shapes: Mapping[Panel, tuple[int, ...]], finished: "queue.SimpleQueue[Call]") -> None:
        began = time.monotonic()
        try:
            self.products = _read_products(self.rpc, shapes)
        except (grpc.RpcError, CorruptionError) as error:
            if not self.own_error:
                self.failure = TOO_SLOW if self._is_dismissed else self.peer.failed(error, "Multiply")
        except Exception as error:
            self.own_error = error
        finally:
            self.seconds = time.monotonic() - began
            finished.put(self)

    def _requests(self, operands: Operands) -> Iterator[bytes]:
        """gRPC draws these on its own thread, and would report an error in them as the call's."""
        words = (
            (panel, np.ascontiguousarray(part).data)
            for panel, slices in operands.slices.items()
            for part in slices
        )
        try:
            yield from serialize_vectors(pb.MultiplyRequest.OPERANDS_FIELD_NUMBER, words)
        except Exception as error:
            self.own_error = error


def _read_products(responses: Iterator[pb.MultiplyResponse], shapes: Mapping[Panel, tuple[int, ...]]) -> Job:
    products = {panel: np.empty(shape, np.uint64) for panel, shape in shapes.items()}
    missing: dict[Any, memoryview] = {panel: product.data.cast("B") for panel, product in products.items()}
    for piece in (piece for response in responses for piece in response.products):
        panel, words = (piece.segment, (piece.sub_share.kind, piece.sub_share.number)), piece.words
        if not 0 < len(words) <= len(missing.get(panel, b"")):
            raise CorruptionError("it sent a product that was not asked for")
        missing[panel][: len(words)] = words
        missing[panel] = missing[panel][len(words) :]
    if any(missing.values()):
        raise CorruptionError("it sent a product that is cut short")
    return products
