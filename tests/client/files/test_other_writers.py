"""What other programs write is read right or refused, and never misread."""

import numpy as np
import pytest

from advice import read_with_warnings, suggestions
from sparseshare.client import InvalidInputError
from table_writers import WRITERS, is_right, random_frame

SEEDS = 20


def readings_advised(path, options, error):
    """Every suggestion must be read, at the latest after those that its own refusal makes."""
    advice = suggestions(str(error))
    assert advice, error
    for more in advice:
        assert more.keys() - options.keys(), error
        try:
            yield read_with_warnings(path, **options | more)[0]
        except InvalidInputError as further:
            yield from readings_advised(path, options | more, further)


@pytest.mark.parametrize("write", WRITERS, ids=lambda write: write.__name__)
def test_it_is_read_right_or_a_suggestion_reads_it_right(tmp_path, write):
    refused = 0
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        written = write(random_frame(rng), rng)
        path = tmp_path / f"{seed}{written.suffix}"
        path.write_text(written.text, "utf-8")
        try:
            matrix, told = read_with_warnings(path)
        except InvalidInputError as error:
            refused += 1
            assert any([is_right(each, written) for each in readings_advised(path, {}, error)]), written.text  # noqa: C419
        else:
            assert is_right(matrix, written), written.text
            for options in suggestions(told):
                read_with_warnings(path, **options)
    # An empty cell is a zero or a NaN, and only the user knows which.
    assert refused <= SEEDS / 2 or write.__name__ == "pivot_with_gaps"
