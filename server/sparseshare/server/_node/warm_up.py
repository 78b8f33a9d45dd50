"""Getting ready for the first product, on a node that holds a large matrix for products."""

import sqlite3
import threading
from contextlib import suppress
from itertools import product, starmap

import numpy as np

from sparseshare.core.compute.lanes import LANES
from sparseshare.core.errors import NotFoundError
from sparseshare.core.format.headers import Destination
from sparseshare.core.format.names import new_version
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.shapes import operand_and_product
from sparseshare.core.matrix.sources import SortedSource
from sparseshare.core.policy import Policy
from sparseshare.core.schemes.products import Panel
from sparseshare.core.schemes.registry import scheme_of
from sparseshare.core.sharing.encoder import Encoder, Written
from sparseshare.core.util import effort
from sparseshare.server._node.panels import Panels
from sparseshare.server._node.store.catalogue import Catalogue
from sparseshare.server._rpc.calls import log

LARGE_BYTES = 64 << 20
_SIDE, _NODES = 64, 3


class WarmUp:
    def __init__(self, catalogue: Catalogue, panels: Panels) -> None:
        self._catalogue, self._panels = catalogue, panels
        self._done: set[Policy] = set()
        self._is_closed = False

    def at_start(self) -> threading.Thread:
        """Loads the kernels, and gives the thread that goes on to fill the cache."""
        names: list[str] = []
        with suppress(sqlite3.Error):  # A node that is damaged must still start, so that `status` can say so.
            names = self._catalogue.names_of_at_least(LARGE_BYTES)
        for name in names:
            self._load_kernels(name)
        filling = threading.Thread(target=self._fill_cache, args=(names,), daemon=True)
        filling.start()
        return filling

    def soon(self, name: str) -> None:
        if self._catalogue.committed_bytes(name) >= LARGE_BYTES:
            threading.Thread(target=self._load_kernels, args=(name,), daemon=True).start()

    def close(self) -> None:
        self._is_closed = True

    def _load_kernels(self, name: str) -> None:
        try:
            header = self._catalogue.versions(name)[0].header
            if header is None or not (stored := header.parse().matrix.policy).compute:
                return
            policy = Policy(scheme=stored.scheme, compute=True, precision=stored.precision or "single")
            if policy not in self._done:
                self._done.add(policy)
                _rehearse(policy)
                log.info("loaded the kernels for products by %a", name)
        except Exception as error:
            log.warning(
                "could not load the kernels for %a ahead of a product: %s", name, type(error).__name__
            )

    def _fill_cache(self, names: list[str]) -> None:
        for name in names:
            try:
                with suppress(NotFoundError):  # It has been replaced or deleted meanwhile.
                    self._decode(name)
            except Exception as error:  # A product meets it again, and tells the owner.
                if not self._is_closed:
                    log.warning("could not decode %a ahead of a product: %s", name, type(error).__name__)

    def _decode(self, name: str) -> None:
        header = next((version.header for version in self._catalogue.versions(name)), None)
        if header is None or not (contents := (manifest := header.parse()).contents):
            return
        if not contents.policy.compute:
            return
        for panel in starmap(Panel, product(contents.places, manifest.held_by(header.slot))):
            factor = scheme_of(contents.policy).factor(contents, panel)
            if factor and min(factor.shape):
                chunks = self._catalogue.locate_in(name, manifest.origin, panel.sub_share, [factor.blocks])
                self._panels.load_if_room(panel, factor, chunks)


def _rehearse(policy: Policy) -> None:
    """Every kind of product, by a small identity matrix that is shared for the purpose."""
    diagonal = Entries(0, _SIDE**2, np.arange(_SIDE) * (_SIDE + 1), (np.ones(_SIDE, np.uint8),))
    source, written = SortedSource((_SIDE, _SIDE), np.dtype(np.uint8), diagonal), Written()
    encoder = Encoder(source.shape, source.dtype, source.density, policy, _NODES)
    chunks = list(encoder.encode_all([source], written, b""))
    nowhere = Destination("rehearsal", new_version(1), node_ids=[""] * _NODES, addresses=[""] * _NODES)
    contents = encoder.seal(nowhere, written, b"").manifest.matrix
    effort.expect_much()
    for sub_share in {chunk.sub_share for chunk in chunks if chunk.number == 0}:
        if factor := scheme_of(policy).factor(contents, Panel(0, sub_share)):
            slabs = list(factor.slabs(chunk for chunk in chunks if chunk.sub_share == sub_share))
            for transpose, count, words in product((False, True), (1, LANES), factor.word_counts):
                length, _ = operand_and_product(factor.shape, transpose)
                factor.multiply(slabs, np.zeros((length, count, words), np.uint64), transpose)
