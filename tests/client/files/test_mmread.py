"""scipy reads a Matrix Market file only where it reads what our own reader would."""

import random
import re

import numpy as np
import pytest
import scipy.io

from harness import is_same, random_matrix
from sparseshare.client import InvalidInputError, read_matrix
from sparseshare.client._files.text import mmread

VALUE = {"pattern": "", "integer": r"[ \t]+[-+]?\d+", "real": r"[ \t]+[-+]?\d+\.?\d*([eE][-+]?\d+)?"}
LINES = {"pattern": "12 345\n", "integer": "12\t3  -45\n", "real": "1 23 -4.5678e-10\n"}


@pytest.mark.parametrize("field", VALUE)
def test_the_match_by_bits_agrees_with_a_regular_expression(field):
    chance, verdicts = random.Random(0), set()
    for _ in range(1500):
        text = LINES[field] * chance.randrange(1, 12)
        at = chance.randrange(len(text))
        text = (
            text[:at] + "".join(chance.choices("07 \t\n\r.,+-eEdx", k=chance.randrange(3))) + text[at + 1 :]
        )
        expected = re.fullmatch(rf"(\d+[ \t]+\d+{VALUE[field]}\n)+", text) is not None
        assert mmread.are_entries(text.encode(), field) == expected, text
        verdicts.add(expected)
    assert verdicts == {True, False}


def outcome(path):
    try:
        matrix = read_matrix(path)
    except InvalidInputError as error:
        return str(error)
    return matrix.dtype, matrix.toarray().tobytes(), matrix.notes


@pytest.mark.parametrize("kind", ["real general", "integer general", "real symmetric"])
@pytest.mark.parametrize(
    "line",
    [
        *(
            f"3 2 {value}"
            for value in ("5", "-0", "1,5", "1.5D3", "1.5", "1e999", "1e", "5 6", 2**53 + 1, 2**63)
        ),
        *("3 2.5", "3 2.0 1", "2 1 4", "1 2 4", "4 1 1", "0 1 1"),
    ],
)
def test_it_makes_no_difference_who_reads(tmp_path, monkeypatch, kind, line):
    path = tmp_path / "a.mtx"
    path.write_text(f"%%MatrixMarket matrix coordinate {kind}\n3 3 2\n2 1 7\n{line}\n")
    ours = outcome(path)
    monkeypatch.setattr(mmread, "FEWEST_ENTRIES", 1)
    assert outcome(path) == ours


def test_scipy_reads_what_it_wrote(tmp_path, monkeypatch):
    matrix, calls, read = random_matrix((300, 200), 0.2, dtype=np.float64), [], scipy.io.mmread
    scipy.io.mmwrite(tmp_path / "a.mtx", matrix.tocsc())
    monkeypatch.setattr(scipy.io, "mmread", lambda path, **how: calls.append(path) or read(path, **how))
    assert is_same(read_matrix(tmp_path / "a.mtx"), matrix)
    assert len(calls) == 1
