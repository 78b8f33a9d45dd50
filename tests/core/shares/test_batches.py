"""How chunks are grouped into messages."""

from itertools import accumulate
from types import SimpleNamespace

import numpy as np
import pytest

from sparseshare.core.errors import CorruptionError
from sparseshare.core.shares.batches import MOST_BYTES, MOST_CHUNKS, batches
from sparseshare.core.shares.stripes import SHARE_BYTES


def chunks_of(sizes, routes=1):
    return [SimpleNamespace(size=size, number=at, route=at % routes) for at, size in enumerate(sizes)]


@pytest.mark.parametrize("largest", [200, SHARE_BYTES, 3 << 20])
def test_each_route_keeps_its_chunks_in_order_and_within_the_limits(largest):
    chunks = chunks_of(np.random.default_rng(0).integers(100, largest, 600), routes=3)
    made = list(batches(chunks, route=lambda chunk: chunk.route))
    for route in range(3):
        assert [chunk for batch in made if batch[0].route == route for chunk in batch] == chunks[route::3]
    several = [batch for batch in made if len(batch) > 1]
    assert max(map(len, several)) <= MOST_CHUNKS
    assert max(sum(chunk.size for chunk in batch) for batch in several) <= MOST_BYTES


def test_batches_start_small_and_a_full_one_does_not_wait_for_the_next_chunk():
    rest = iter(chunks_of([SHARE_BYTES] * 100))
    lengths, unread = zip(*((len(batch), rest.__length_hint__()) for batch in batches(rest)), strict=True)
    assert (lengths[:8], max(lengths)) == ((1,) * 8, MOST_BYTES // SHARE_BYTES)
    assert [100 - sent for sent in accumulate(lengths)] == list(unread)


@pytest.mark.parametrize("error", [CorruptionError, OSError])
def test_the_chunks_before_a_damaged_one_still_go(error):
    chunks, sent = chunks_of([100] * 101), []

    def read():
        yield from chunks
        raise error("damaged")

    with pytest.raises(error, match="damaged"):
        sent.extend(chunk for batch in batches(read()) for chunk in batch)
    assert sent == chunks
