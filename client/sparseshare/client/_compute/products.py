"""Products modulo 2^64 with every sub-share of a matrix, on the nodes wherever that hides the vector."""

import os
import queue
import statistics
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import grpc
import numpy as np

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._cluster.pace import TOLERANCE, Bench
from sparseshare.client._cluster.peers import Code, Failure, Peer, call_node, describe
from sparseshare.client._cluster.pulse import LONG_WORK
from sparseshare.client._util.log import log
from sparseshare.client._util.notices import warn
from sparseshare.client._versions.download import Download
from sparseshare.core.crypto.randomness import KEY_BYTES, Keystream
from sparseshare.core.errors import CorruptionError, RedundancyWarning
from sparseshare.core.schemes.sparse import products
from sparseshare.core.schemes.sparse.products import WordMatrix
from sparseshare.core.theory.placement import SubShare, sub_share_rows
from sparseshare.v1 import storage_pb2 as pb
from sparseshare.v1.transport import vector_pieces

Operands = dict[SubShare, WordMatrix]

_POLL_SECONDS = 0.02
_REFRESH_SECONDS = 5
_SLOW = Failure(Code.DEADLINE_EXCEEDED, "too slow")


class SubShareProducts:
    def __init__(self, cluster: Cluster, download: Download, hide_vector: bool) -> None:
        self._cluster, self._download, self._hide = cluster, download, hide_vector
        if download.current.survey.pending:
            download.refresh(cluster.long_patience)  # Without a holder, its sub-shares are fetched.
        manifest = download.current.opened.manifest
        heights = sub_share_rows(manifest.matrix.runs, len(manifest.nodes))
        self._shapes = [(height, manifest.matrix.shape[1]) for height in heights]
        self._fetched: dict[SubShare, list[products.Slab]] = {}
        self._benches: dict[Peer, Bench] = defaultdict(Bench)
        self._stragglers = manifest.placement.stragglers
        self._refreshed = time.monotonic()
        self._lock = threading.Lock()

    def multiply(self, operands: Operands, transpose: bool) -> Operands:
        with self._lock:
            results: Operands = {}
            failed: set[Peer] = set()
            while pending := {part: words for part, words in operands.items() if part not in results}:
                results |= self._attempt(pending, transpose, failed)
            if self._fetched and self._is_stale:
                self._refresh()  # Nodes may be back.
            elif len(self._fetched) == len(operands):
                self._download.refresh(wait=0)  # Copies held here must not outlive an overwrite.
            return results

    @property
    def _is_stale(self) -> bool:
        return time.monotonic() > self._refreshed + _REFRESH_SECONDS

    def _refresh(self) -> None:
        self._download.refresh()
        self._refreshed = time.monotonic()

    def _usable(self, part: SubShare, failed: set[Peer]) -> list[Peer]:
        holders = (peer for _, peer in self._download.replicas(part))
        return [peer for peer in holders if not (peer in failed or self._benches[peer].is_sitting_out)]

    def _attempt(self, operands: Operands, transpose: bool, failed: set[Peer]) -> Operands:
        """Those products that succeed. Masks are drawn anew, so a retry never completes an earlier pair."""
        masks = Keystream(os.urandom(KEY_BYTES))
        jobs: dict[Peer, Operands] = {}
        holders: dict[SubShare, list[Peer]] = {}
        for part, words in operands.items():
            usable = self._usable(part, failed)
            if len(usable) > self._hide:
                holders[part] = usable[: 1 + self._hide]
                self._fetched.pop(part, None)
                if self._hide:
                    mask = masks.words(words.size, np.uint64).reshape(words.shape)
                    jobs.setdefault(usable[1], {})[part] = mask
                    words = words + mask
                jobs.setdefault(usable[0], {})[part] = words
        finished: queue.SimpleQueue[_Call] = queue.SimpleQueue()
        calls: dict[Peer, _Call] = {}
        try:
            for peer, job in jobs.items():
                calls[peer] = self._start(peer, job, transpose, finished)
            results = {
                part: self._here(part, words, transpose)
                for part, words in operands.items()
                if part not in holders
            }
            answers = self._await(calls, finished, failed)
        finally:
            for call in calls.values():
                call.dismiss()
        for part, peers in holders.items():
            if all(peer in answers for peer in peers):
                product = answers[peers[0]][part]
                results[part] = product - answers[peers[1]][part] if self._hide else product
        return results

    def _start(
        self, peer: Peer, job: Operands, transpose: bool, finished: "queue.SimpleQueue[_Call]"
    ) -> "_Call":
        current, vectors = self._download.current, next(iter(job.values())).shape[1]
        begin = pb.MultiplyRequest.Begin(
            node_id=current.survey.ids[peer],
            name=current.name,
            version=current.version,
            transpose=transpose,
            vectors=vectors,
        )
        shapes = {part: (self._shapes[part.number][transpose], vectors) for part in job}
        return _Call(peer, begin, job, shapes, finished)

    def _here(self, part: SubShare, words: WordMatrix, transpose: bool) -> WordMatrix:
        shape = self._shapes[part.number]
        if part not in self._fetched:
            log.info("%s has too few usable holders, so it is fetched and multiplied here", part)
            blocks = self._download.current.opened.manifest.blocks(part)
            with self._download.chunks(part, blocks) as chunks:
                self._fetched[part] = list(products.slabs(chunks, shape))
        return products.multiply(self._fetched[part], shape, words, transpose)

    def _await(
        self, calls: Mapping[Peer, "_Call"], finished: "queue.SimpleQueue[_Call]", failed: set[Peer]
    ) -> dict[Peer, Operands]:
        answers: dict[Peer, Operands] = {}
        failures: dict[Peer, Failure] = {}
        waiting, began = set(calls), time.monotonic()
        while waiting:
            try:
                call = finished.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                usual = statistics.median(calls[peer].seconds for peer in answers) if answers else None
                # If more are slow than can be spared, it is the network.
                can_be_spared = len(waiting) + len(failures) <= self._stragglers
                for peer in waiting:
                    if peer.pulse.has_stopped(began, LONG_WORK):
                        failures[peer] = peer.gave_up("Multiply")
                    elif usual and can_be_spared and self._lags(calls[peer], began, usual, failed):
                        log.info("%s is skipped: its product takes far longer than its peers'", peer)
                        failures[peer] = _SLOW
                waiting -= failures.keys()
                continue
            if call.peer in waiting:
                waiting.remove(call.peer)
                if call.failure:
                    failures[call.peer] = call.failure
                else:
                    answers[call.peer] = call.products
                    self._benches[call.peer].kept_up()
        self._note(failures)
        failed.update(failures)
        return answers

    def _lags(self, call: "_Call", began: float, usual: float, failed: set[Peer]) -> bool:
        """Distance is allowed for. Fetching sub-shares is costly, so that waits for a long standstill."""
        pulse = call.peer.pulse
        allowance = TOLERANCE * (usual + pulse.round_trip)
        needed = 2 if self._hide else 1
        if all(len(self._usable(part, failed | {call.peer})) >= needed for part in call.parts):
            return time.monotonic() - began > allowance + self._cluster.patience
        return pulse.quiet(began) > allowance + self._cluster.long_patience

    def _note(self, failures: Mapping[Peer, Failure]) -> None:
        if any(failure.code in (Code.NOT_FOUND, Code.FAILED_PRECONDITION) for failure in failures.values()):
            self._refresh()
        for peer in failures:
            self._benches[peer].fell_behind()
        if damage := {peer: failure for peer, failure in failures.items() if failure.code == Code.DATA_LOSS}:
            warn(
                f"{self._download.current.name!r} is damaged on {describe(damage)}: run `repair`",
                RedundancyWarning,
            )


class _Call:
    """One Multiply call, read on its own thread."""

    def __init__(
        self,
        peer: Peer,
        begin: pb.MultiplyRequest.Begin,
        operands: Operands,
        shapes: Mapping[SubShare, tuple[int, int]],
        finished: "queue.SimpleQueue[_Call]",
    ) -> None:
        self.peer = peer
        self.products: Operands = {}
        self.failure: Failure | None = None
        self.parts = list(operands)
        self.seconds = 0.0
        self._is_dismissed = False
        self.rpc = call_node(
            peer.stub.Multiply, begin.node_id, pb.MultiplyRequest(begin=begin), _requests(operands)
        )
        threading.Thread(target=self._run, args=(shapes, finished), daemon=True).start()

    def dismiss(self) -> None:
        self._is_dismissed = True
        self.rpc.cancel()

    def _run(self, shapes: Mapping[SubShare, tuple[int, int]], finished: "queue.SimpleQueue[_Call]") -> None:
        began = time.monotonic()
        try:
            self.products = _read_products(self.rpc, shapes)
        except (grpc.RpcError, CorruptionError, MemoryError) as error:
            self.failure = _SLOW if self._is_dismissed else self.peer.failed(error, "Multiply")
        finally:
            self.seconds = time.monotonic() - began
            finished.put(self)


def _requests(operands: Operands) -> Iterator[pb.MultiplyRequest]:
    for batch in vector_pieces((part, np.ascontiguousarray(words).data) for part, words in operands.items()):
        yield pb.MultiplyRequest(operands=batch)


def _read_products(
    responses: Iterator[pb.MultiplyResponse], shapes: Mapping[SubShare, tuple[int, int]]
) -> Operands:
    parts: dict[Any, list[bytes]] = {part: [] for part in shapes}
    missing: dict[Any, int] = {part: 8 * rows * vectors for part, (rows, vectors) in shapes.items()}
    for piece in (piece for response in responses for piece in response.products):
        part, words = (piece.sub_share.kind, piece.sub_share.number), piece.words
        if not 0 < len(words) <= missing.get(part, 0):
            raise CorruptionError("it sent a product that was not asked for")
        parts[part].append(words)
        missing[part] -= len(words)
    if any(missing.values()):
        raise CorruptionError("it sent a product that is cut short")
    return {
        part: np.frombuffer(b"".join(parts[part]), "<u8").reshape(shape) for part, shape in shapes.items()
    }
