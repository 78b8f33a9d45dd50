import numpy as np
import pytest

from sparseshare.core.schemes.classical import packing


@pytest.mark.parametrize("width", [1, 2, 4, 8])
@pytest.mark.parametrize("count", [0, 1, 1003])
def test_words_become_rows_of_like_bytes_and_words_again(either_way, width, count):
    raw = np.random.default_rng(0).integers(0, 256, (count, width), np.uint8)
    words = raw.view(f"<u{width}").ravel()
    assert np.array_equal(packing._by_byte(words), raw.T)
    assert np.array_equal(packing._by_word(raw.T.copy()), words)
