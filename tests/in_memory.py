"""Products without nodes, for tests that make many."""

from functools import cache
from itertools import product

import numpy as np

from format.invariants import destination
from sparseshare.core.matrix.adapters import as_source
from sparseshare.core.policy import Policy
from sparseshare.core.schemes.products import ProductOptions
from sparseshare.core.schemes.registry import scheme_of
from sparseshare.core.sharing.encoder import Encoder, Written
from sparseshare.core.sharing.memory import MemorySupply
from sparseshare.core.util import effort

_NODES = 3


class _Workers:
    """Under `sparse` none is usable, and the owner multiplies its shares itself."""

    def __init__(self, contents, chunks):
        @cache
        def decoded(panel):
            factor = scheme_of(contents.policy).factor(contents, panel)
            own = (
                each for each in chunks if each.sub_share == panel.sub_share and each.block in factor.blocks
            )
            return factor, list(factor.slabs(own))

        self._decoded = decoded

    def usable(self, sub_share, even_if_slow=False):
        return [sub_share.number] if even_if_slow else []

    def distance(self, node):
        return 0

    def multiply(self, jobs, transpose, costs):
        def product(panel, slices):
            factor, slabs = self._decoded(panel)
            return factor.multiply(slabs, np.concatenate(list(slices)), transpose)

        return {
            node: {panel: product(panel, job.slices[panel]) for panel in job.slices}
            for node, job in jobs.items()
        }


def multiplier(blocks, precision, scheme="sparse", nodes=_NODES):
    """Each block is a segment."""
    sources, written = list(map(as_source, blocks)), Written()
    policy = Policy(scheme=scheme, compute=True, precision=precision, decoys=0.1)
    encoder = Encoder((0, sources[0].columns), sources[0].dtype, sources[0].density or 0.5, policy, nodes)
    chunks = list(encoder.encode_all(sources, written, b""))
    version = encoder.seal(destination(nodes), written, b"")
    stored = version.stored(MemorySupply(version, chunks))
    options = ProductOptions(hide_vector=True, verify=True)
    return scheme_of(policy).multiplier(stored, _Workers(stored.contents, chunks), options)


if __name__ == "__main__":  # It fills numba's cache, which each node of the first tests would do at once.
    effort.expect_much()
    for scheme, precision, count in product(("sparse", "spread"), ("single", "double"), (1, 8)):
        multiplier([np.eye(64)], precision, scheme).multiply(np.ones((64, count)), False)
