"""Loading the code that products need ahead of the first, on a node that holds a large matrix for them."""

import threading
from itertools import islice

import numpy as np

from sparseshare.core.matrix.shapes import operand_and_product
from sparseshare.core.schemes.products import Panel
from sparseshare.core.schemes.registry import scheme_of
from sparseshare.core.util import effort
from sparseshare.server._node.store.catalogue import Catalogue
from sparseshare.server._node.store.disk import Disk
from sparseshare.server._rpc.calls import log

LARGE_BYTES = 64 << 20


class WarmUp:
    """One slab is multiplied by zeros, once for each scheme and precision. Nothing is kept."""

    def __init__(self, catalogue: Catalogue, disk: Disk) -> None:
        self._catalogue, self._disk = catalogue, disk
        self._done: set[object] = set()

    def now(self, name: str | None = None) -> None:
        """A node that is damaged must still start, so that `status` can say so."""
        try:
            for each in self._catalogue.names_of_at_least(LARGE_BYTES) if name is None else [name]:
                self._rehearse(each)
        except Exception as error:
            log.warning("could not load the kernels ahead of a product: %s", type(error).__name__)

    def soon(self, name: str) -> None:
        if self._catalogue.committed_bytes(name) >= LARGE_BYTES:
            threading.Thread(target=self.now, args=(name,), daemon=True).start()

    def _rehearse(self, name: str) -> None:
        version = self._catalogue.versions(name)[0]
        if version.header is None:
            return
        manifest = version.header.parse()
        policy = manifest.matrix.policy
        if not policy.compute or (kind := (policy.scheme, policy.precision)) in self._done:
            return
        self._done.add(kind)
        effort.expect_much()
        contents = manifest.matrix
        largest = max(contents.segments, key=lambda segment: segment.rows)
        for sub_share in manifest.held_by(version.header.slot):
            if factor := scheme_of(policy).factor(contents, Panel(largest.first_block, sub_share)):
                chunks = self._catalogue.locate_in(name, version.version, sub_share, [factor.blocks])
                slabs = list(islice(factor.slabs(self._disk.read(chunks, check=True)), 1))
                for transpose in (False, True):
                    length, _ = operand_and_product(factor.shape, transpose)
                    factor.multiply(
                        slabs, np.zeros((length, 1, max(factor.word_counts)), np.uint64), transpose
                    )
                log.info("loaded the kernels for products by %a", name)
                return
