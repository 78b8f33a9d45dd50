"""The nodes as the workers of a scheme's products: whom to ask, and how long to wait."""

import queue
import statistics
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

from sparseshare.client._cluster.pace import TOLERANCE, Bench
from sparseshare.client._cluster.peers import Code, Failure, Peer, describe
from sparseshare.client._cluster.pulse import LONG_WORK
from sparseshare.client._compute.call import TOO_SLOW, Call
from sparseshare.client._util.log import log
from sparseshare.client._util.notices import warn
from sparseshare.client._versions.download import Download
from sparseshare.core.errors import CorruptionError, RedundancyWarning, SparseShareError, UnavailableError
from sparseshare.core.matrix.shapes import operand_and_product
from sparseshare.core.schemes.products import Cost, Job, Operands, Panel
from sparseshare.core.schemes.registry import scheme_of
from sparseshare.core.theory.placement import SubShare
from sparseshare.v1 import storage_pb2 as pb

_POLL_SECONDS = 0.02
_REFRESH_SECONDS = 5
_DISTANCE_STEP = 0.05
_LACKS = Failure(Code.NOT_FOUND, "does not hold this version")
_LIED = Failure(Code.DATA_LOSS, "gave a false product")


class NodeWorkers:
    def __init__(self, download: Download) -> None:
        self._download, self._cluster = download, download.cluster
        if download.current.survey.pending:
            download.refresh(self._cluster.long_patience)  # Doing without a holder can be costly.
        self._contents = download.opened.manifest.matrix
        self._benches: dict[Peer, Bench] = defaultdict(Bench)
        self._failed: dict[Peer, Failure] = {}
        self._liars: set[Peer] = set()
        self._told_damaged: set[Peer] = set()
        self._answer_seconds: list[float] = []
        self._has_looked_again = False
        self._refreshed = time.monotonic()
        self._lock = threading.Lock()

    @contextmanager
    def product(self) -> Iterator[None]:
        """Around each product. A node that fails is not asked again within it."""
        with self._lock:
            self._failed, self._answer_seconds, self._has_looked_again = {}, [], False
            yield
            self._warn_of_damage(self._download.damage)
            lacks_a_node = len(set(self._download.current.holdings)) < self._contents.placement.nodes
            if lacks_a_node and time.monotonic() > self._refreshed + _REFRESH_SECONDS:
                self._refresh()  # It may be back.
            elif not self._answer_seconds:
                self._download.refresh(wait=0)  # Copies held here must not outlive an overwrite.

    def usable(self, sub_share: SubShare, *, even_if_slow: bool = False) -> list[Peer]:
        holders = (peer for _, peer in self._download.replicas(sub_share) if peer not in self._liars)
        if even_if_slow:
            return [peer for peer in holders if self._failed.get(peer, TOO_SLOW) == TOO_SLOW]
        return [peer for peer in holders if not (peer in self._failed or self._benches[peer].is_sitting_out)]

    def distance(self, node: Peer) -> int:
        return int(node.pulse.round_trip // _DISTANCE_STEP)

    def look_again(self) -> bool:
        if self._has_looked_again:
            return False
        self._has_looked_again = True
        with suppress(UnavailableError):  # The shortfall says more.
            self._download.look_again()
            back = self._download.current.holdings
            self._failed = {
                peer: why for peer, why in self._failed.items() if not (why.is_silence and peer in back)
            }
        return True

    def shortfall(self, need: str) -> SparseShareError:
        current = self._download.current
        lacking = {peer: _LACKS for peer in current.survey.holdings if peer not in current.holdings}
        causes = lacking | current.survey.failures | self._failed | dict.fromkeys(self._liars, _LIED)
        missing = describe(causes) or "nodes that are not listed"
        error = CorruptionError if self._liars else UnavailableError
        return error(f"cannot multiply by {current.name!r}: {need}. Missing: {missing}")

    def multiply(
        self, jobs: Mapping[Peer, Operands], transpose: bool, costs: Mapping[Peer, Cost]
    ) -> dict[Peer, Job]:
        finished: queue.SimpleQueue[Call] = queue.SimpleQueue()
        calls: dict[Peer, Call] = {}
        try:
            for peer, operands in jobs.items():
                calls[peer] = self._start(peer, operands, transpose, finished)
            answers, failures = self._await(calls, finished, costs)
        finally:
            for call in calls.values():
                call.dismiss()
        self._answer_seconds += [calls[peer].seconds for peer in answers]
        self._note(failures)
        return answers

    def distrust(self, node: Peer) -> None:
        if node in self._liars:
            return
        self._liars.add(node)
        message = f"{node} gave a false product of {self._download.current.name!r}, and is not asked again"
        log.warning("%s", message)
        warn(message, RedundancyWarning)

    def _refresh(self) -> None:
        self._download.refresh(self._cluster.long_patience)
        self._refreshed = time.monotonic()

    def _start(
        self, peer: Peer, operands: Operands, transpose: bool, finished: queue.SimpleQueue[Call]
    ) -> Call:
        current, vectors, words = self._download.current, operands.vectors, operands.words
        begin = pb.MultiplyRequest.Begin(
            node_id=current.survey.ids[peer],
            name=current.name,
            version=self._download.opened.manifest.origin,
            transpose=transpose,
            vectors=vectors,
            words=words,
        )
        shapes = {each: (self._product_length(each, transpose), vectors, words) for each in operands.slices}
        return Call(peer, begin, operands, shapes, finished)

    def _product_length(self, panel: Panel, transpose: bool) -> int:
        factor = scheme_of(self._contents.policy).factor(self._contents, panel)
        assert factor is not None
        _, length = operand_and_product(factor.shape, transpose)
        return length

    def _await(
        self, calls: Mapping[Peer, Call], finished: queue.SimpleQueue[Call], costs: Mapping[Peer, Cost]
    ) -> tuple[dict[Peer, Job], dict[Peer, Failure]]:
        answers: dict[Peer, Job] = {}
        failures: dict[Peer, Failure] = {}
        began = time.monotonic()
        while waiting := calls.keys() - answers.keys() - failures.keys():
            try:
                call = finished.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                seconds = [calls[peer].seconds for peer in answers]
                if not seconds and Cost.CHEAP in costs.values():
                    seconds = self._answer_seconds  # A stand-in is asked alone.
                usual = statistics.median(seconds) if seconds else None
                # If more are slow than can be spared, it is the network.
                can_be_spared = len(waiting) + len(failures) <= self._contents.placement.stragglers
                for peer in waiting:
                    if peer.pulse.has_stopped(began, LONG_WORK):
                        failures[peer] = peer.gave_up("Multiply")
                    elif usual and can_be_spared and self._lags(peer, began, usual, costs[peer]):
                        log.info("%s is skipped: its product takes far longer than its peers'", peer)
                        failures[peer] = TOO_SLOW
                continue
            if call.own_error:
                raise call.own_error
            if call.peer in waiting and call.failure:
                failures[call.peer] = call.failure
            elif call.peer in waiting:
                answers[call.peer] = call.products
                self._benches[call.peer].kept_up()
        return answers, failures

    def _lags(self, peer: Peer, began: float, usual: float, cost: Cost) -> bool:
        """Distance is allowed for. Fetching sub-shares is costly, so that waits for a long standstill."""
        allowance = TOLERANCE * (usual + peer.pulse.round_trip)
        if cost is Cost.CHEAP:
            return time.monotonic() - began > allowance + self._cluster.patience
        return cost is Cost.COSTLY and peer.pulse.quiet(began) > allowance + self._cluster.long_patience

    def _note(self, failures: Mapping[Peer, Failure]) -> None:
        self._failed.update(failures)
        if any(failure.code in (Code.NOT_FOUND, Code.FAILED_PRECONDITION) for failure in failures.values()):
            self._refresh()
        for peer in failures:
            self._benches[peer].fell_behind()
        self._warn_of_damage({peer: why for peer, why in failures.items() if why.code == Code.DATA_LOSS})

    def _warn_of_damage(self, damage: Mapping[Peer, Failure]) -> None:
        if news := {peer: why for peer, why in damage.items() if peer not in self._told_damaged}:
            self._told_damaged.update(news)
            warn(
                f"{self._download.current.name!r} is damaged on {describe(news)}: run `repair`",
                RedundancyWarning,
            )
