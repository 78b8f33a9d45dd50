"""Harwell-Boeing and Rutherford-Boeing files."""

import numpy as np
import pytest
import scipy.io
from scipy import sparse

from advice import cells, read_with_warnings, refusal
from sparseshare.client import read_matrix


def card_deck(kind, values, format="(3E8.1)", *, rows="122", pointers="134", right_hand_sides=()):
    """By default the lower triangle of a 2 × 2 matrix, with indices that touch."""
    counts = [1, 1, len(values), len(right_hand_sides)]
    return "\n".join(
        [
            "A title".ljust(72) + "KEY",
            "".join(f"{count:14}" for count in (sum(counts), *counts)),
            f"{kind:14}{2:14}{len(pointers) - 1:14}{len(rows):14}{0:14}",
            f"{'(80I1)':16}{'(80I1)':16}{format}",
            *([f"{'F':14}{1:14}{0:14}"] if right_hand_sides else []),
            pointers,
            rows,
            *values,
            *right_hand_sides,
            "",
        ]
    )


@pytest.fixture
def save(tmp_path):
    def save(text, name="matrix"):
        (tmp_path / name).write_bytes(text.encode())
        return tmp_path / name

    return save


VALUES = ["-1.0E+00-2.5E+01 3.0E-01"]
LOWER = [[-1, 0], [-25, 0.3]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (card_deck("RUA", VALUES), LOWER),
        (card_deck("RSA", VALUES), [[-1, -25], [-25, 0.3]]),
        (card_deck("rza", [" 2.0E+00"], rows="2", pointers="122"), [[0, -2], [2, 0]]),
        (card_deck("RRA", VALUES, pointers="1334"), [[-1, 0, 0], [-25, 0, 0.3]]),
        (card_deck("PSA", [], ""), [[1, 1], [1, 1]]),
        (card_deck("CHA", [" 1. 0. 2.-3.", " 4. 0."], "(4F3.0)"), [[1, 2 + 3j], [2 - 3j, 4]]),
        (card_deck("iua", [f"{2**62 + 1:20}{-2:20}{3:20}"], "(4I20)"), [[2**62 + 1, 0], [-2, 3]]),
        (card_deck("RUA", ["-1.0D+00-2.5D 01", " 3.0d-01"], "(1P,2D8.1)"), LOWER),
        (card_deck("RUA", ["-1.0+100-2.5-100 3.0E-01"], "(3(1PE8.1))"), [[-1e100, 0], [-2.5e-100, 0.3]]),
        (card_deck("RUA", [" -10.0-250.0   3.0"], "(1P3F6.1)"), LOWER),
        (card_deck("RUA", ["-1 -25 0.3"]), LOWER),
        (card_deck("RUA", ["-1.000000", "-2.50000E+01", "3.00000E-01"], "(1E8.1)"), LOWER),
        (card_deck("RUA", [f"{-1:24.1E}{-25:24.1E}{0.3:24.1E}CARD0007"], "(3E24.1)"), LOWER),
    ],
)
def test_every_kind_is_known_by_its_content(save, text, expected):
    for line_end in ("\n", "\r\n", "\r"):
        assert cells(read_matrix(save(text.replace("\n", line_end)))) == expected


def test_right_hand_sides_are_left_out_with_a_warning(save):
    matrix, told = read_with_warnings(save(card_deck("RUA", VALUES, right_hand_sides=[" 7.0E+00 8.0E+00"])))
    assert cells(matrix) == LOWER
    assert "right-hand sides" in told


@pytest.mark.parametrize("seed", range(12))
def test_what_scipy_writes(tmp_path, seed):
    random = np.random.default_rng(seed)
    dense = random.integers(-999, 999, (13, 9)) * (random.random((13, 9)) < 0.3)
    if seed % 3:
        dense = dense * 10.0 ** random.integers(-9 if seed % 2 else -200, 9, dense.shape)
    scipy.io.hb_write(tmp_path / "a.rua", sparse.csc_array(dense))
    assert cells(read_matrix(tmp_path / "a.rua")) == dense.tolist()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (card_deck("RSE", VALUES), "not assembled"),
        (card_deck("RSA", VALUES, rows="121"), "entries in both"),
        (card_deck("RSA", VALUES, pointers="1334"), "must be square"),
        (card_deck("RUA", VALUES, rows="132"), "do not make a sparse 2 × 2"),
        (card_deck("RUA", VALUES, pointers="133"), "column pointers"),
        (card_deck("RUA", VALUES, "(3A8)"), "Fortran format"),
        (card_deck("RUA", ["      10      25       3"]), "no decimal point"),
        (card_deck("RUA", ["-1.0E+00  SECRET 3.0E-01"]), "lines 7 to 7"),
        (card_deck("RUA", [" 1.0E+00 2.0E+00 3.0E+00 4.0E+00"], "(4E8.1)"), "lines 7 to 7"),
        ("1 2 3\n", "expected a Harwell-Boeing header"),
    ],
)
def test_errors_name_the_cause(save, text, cause):
    message = refusal(save(text, "a.rua"))
    assert cause in message
    assert "SECRET" not in message.partition("a.rua")[2]


def test_a_file_cut_anywhere_is_refused(save):
    text = card_deck("RUA", ["-1.0E+00-2.5E+01", " 3.0E-01"], "(2E8.1)")
    assert cells(read_matrix(save(text[:-1]))) == LOWER
    for length in range(text.index("134"), len(text) - 1):
        assert "cut short" in refusal(save(text[:length], "a.rua"))
