"""The square that nodes see, and the fields that its values are shared in."""

from itertools import combinations, islice

import numpy as np
import pytest
from scipy import stats

from sparseshare.core.crypto.fields import FIELDS
from sparseshare.core.crypto.randomness import Keystream
from sparseshare.core.schemes.spread import field_kernels
from sparseshare.core.schemes.spread.factor import SquareFactor, tiled
from sparseshare.core.schemes.spread.interpolation import interpolate
from sparseshare.core.schemes.spread.pattern import draw_pattern, square_for
from sparseshare.core.schemes.spread.square import Square

EVERY_FIELD = pytest.mark.parametrize("field", FIELDS.values(), ids=["narrow", "wide"])


def lines_of(cells):
    return [lines.astype(np.uint32) for lines in np.nonzero(cells)]


def seen(pattern):
    """Each position's row piece and column piece, and whether it is real."""
    everything = slice(None)
    return *np.divmod(pattern.offsets(everything), pattern.square.side), pattern.entry_numbers(everything) > 0


def check_pattern(cells, pieces, decoys, seed):
    rows, columns = lines_of(cells)
    square = square_for(rows, columns, pieces, decoys)
    pattern = draw_pattern(rows, columns, square, Keystream.for_figures(seed))
    assert (np.diff(pattern.offsets(slice(None))) > 0).all()
    piece_rows, piece_columns, is_real = seen(pattern)
    for lines in (piece_rows, piece_columns):
        assert np.bincount(lines, minlength=square.side).tolist() == [square.width] * square.side
    entries = pattern.entry_numbers(slice(None))[is_real] - 1
    assert sorted(entries) == list(range(len(rows)))
    assert np.array_equal(pattern.rows.owners[piece_rows[is_real]], rows[entries])
    assert np.array_equal(pattern.columns.owners[piece_columns[is_real]], columns[entries])
    return pattern


def test_every_small_matrix_gets_a_regular_square_that_holds_each_entry_once(either_way):
    rng = np.random.default_rng(0)
    for seed in range(600):
        cells = rng.random(rng.integers(1, 14, 2)) < rng.choice([0.1, 0.5, 1])
        cells[0, 0] = True
        check_pattern(cells, rng.choice([2, 3, 4, 100]), rng.choice([0, 0.3, 1, 3, 7, 1000]), seed)


@pytest.mark.parametrize(
    "cells",
    [np.ones((200, 200)), np.eye(3000), np.ones((1, 5000)), np.tri(300)],
    ids=["dense", "diagonal", "row", "triangle"],
)
def test_so_do_extreme_ones(either_way, cells):
    check_pattern(cells, 4, 1, 0)


def test_the_square_follows_the_formula():
    assert Square.of(10_000_000, 200_000, 4, 1) == (4 * 229_376, 22)
    assert Square.of(1000, 400, 4, 1) == (1000, 2)
    assert Square.of(1000, 100, 2, 0) == (224, 9)


@pytest.mark.long
def test_neither_a_piece_s_place_nor_an_entry_s_order_shows(either_way):
    cells = np.kron(np.eye(8), np.ones((1, 6)))
    places, partners = np.zeros(24), np.zeros(6)
    for seed in range(1200):
        pieces = draw_pattern(*lines_of(cells), Square(48, 2), Keystream.for_figures(seed)).rows.pieces
        places[pieces[0] // 2] += 1
        pieces = draw_pattern(*lines_of(cells.T), Square(48, 2), Keystream.for_figures(seed)).columns.pieces
        places[pieces[0] // 2] += 1
        pieces = draw_pattern(
            *lines_of(np.kron(np.eye(2), np.ones((6, 6)))), Square(36, 4), Keystream.for_figures(seed)
        ).rows.pieces
        partners += pieces[:6] == pieces[0]
    assert stats.chisquare(places).pvalue > 1e-9
    assert stats.chisquare(partners[1:]).pvalue > 1e-9


@pytest.mark.parametrize("cells", [np.tri(100), np.eye(3000)], ids=["crowded", "one decoy a piece"])
def test_decoys_lie_as_real_positions_do(either_way, cells):
    """In a crowded square, trading away repeats would mix even decoys that were placed in order."""
    pattern = check_pattern(cells, 4, 1, 0)
    rows, columns, is_real = seen(pattern)
    quarters = 4 * (rows * 4 // pattern.square.side) + columns * 4 // pattern.square.side
    real, decoys = (np.bincount(quarters[which], minlength=16) / which.sum() for which in (is_real, ~is_real))
    assert abs(real - decoys).max() < 0.03


def as_integers(elements, signed=False):
    flat = elements.reshape(-1, elements.shape[-1])
    return [int.from_bytes(element.tobytes(), "little", signed=signed) for element in flat]


def as_words(integers, words):
    encoded = b"".join(each.to_bytes(8 * words, "little", signed=True) for each in integers)
    return np.frombuffer(encoded, np.uint64).reshape(-1, words)


@EVERY_FIELD
@pytest.mark.parametrize("colluders", [1, 2, 3])
def test_any_enough_shares_give_the_secret_and_every_other_share(field, colluders):
    half = field.prime // 2
    integers = [0, 1, -1, half, -half, *([2**64, -(2**64), 2**64 - 1] if field.words == 2 else [])]
    secret = field.from_signed(as_words(integers, field.words))
    assert as_integers(secret) == [each % field.prime for each in integers]
    shares = list(islice(field.shares(secret, colluders, Keystream.for_figures(0)), 6))
    for slots in combinations(range(5), colluders + 1):
        known = {slot: shares[slot] for slot in slots}
        assert as_integers(interpolate(field, known, 0, signed=True), signed=True) == integers
        assert np.array_equal(interpolate(field, known, 6), shares[5])


@EVERY_FIELD
def test_any_words_reduce_to_their_residue(field):
    edges = [0, field.prime - 1, field.prime, field.prime + 1, 2 * field.prime, -1]
    elements = as_words(
        [each - 2 ** (64 * field.words) * (each >= 2 ** (64 * field.words - 1)) for each in edges],
        field.words,
    ).copy()
    expected = [each % field.prime for each in as_integers(elements)]
    field_kernels.canonical(elements.ravel(), field.words, False)
    assert as_integers(elements) == expected


@EVERY_FIELD
@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("count", [2, 3, 8, 11])
def test_the_kernels_agree_with_python_integers(field, transpose, count):
    rng, stream, (side, width) = np.random.default_rng(0), Keystream.for_figures(0), (90, 70)
    columns = np.sort(rng.permuted(np.tile(np.arange(side, dtype=np.uint32), (side, 1)), axis=1)[:, :width])
    values, vectors = (
        field.uniform(stream, (side, width, field.words)),
        field.uniform(stream, (side, count, field.words)),
    )
    values[0] = vectors[:, 0] = as_words([field.prime - 1], field.words)
    values[1] = vectors[:, 1] = as_words([field.prime], field.words)
    dense = np.zeros((side, side), object)
    dense[np.arange(side)[:, None], columns] = np.array(as_integers(values), object).reshape(side, width)
    expected = (dense.T if transpose else dense) @ np.array(as_integers(vectors), object).reshape(side, count)
    slabs = [tiled(0, columns[:40], values[:40], side), tiled(40, columns[40:], values[40:], side)]
    product = SquareFactor(Square(side, width), range(2), field.words).multiply(slabs, vectors, transpose)
    assert [each % field.prime for each in as_integers(product)] == (expected % field.prime).ravel().tolist()


@EVERY_FIELD
@pytest.mark.parametrize("count", [1, 3])
def test_a_square_of_several_tiles_and_slabs_is_multiplied(field, count):
    side, stream = 70_000, Keystream.for_figures(0)
    columns = np.random.default_rng(0).permutation(side).astype(np.uint32)[:, None]
    values, vectors = (field.uniform(stream, (side, each, field.words)) for each in (1, count))
    slabs = [tiled(top, columns[top : top + 2**16], values[top : top + 2**16], side) for top in (0, 2**16)]
    factor = SquareFactor(Square(side, 1), range(2), field.words)
    a, x, forward, backward = (
        np.array(as_integers(each), object).reshape(side, -1)
        for each in (values, vectors, *(factor.multiply(slabs, vectors, way) for way in (False, True)))
    )
    assert not ((forward - a * x[columns[:, 0]]) % field.prime).any()
    assert not ((backward[columns[:, 0]] - a * x) % field.prime).any()


@pytest.mark.parametrize("words", [1, 2])
def test_the_compiled_dot_product_is_exact(words):
    stream = Keystream.for_figures(0)
    weights, integers = (
        stream.words(3000, "u8") >> np.uint64(1),
        stream.words(6000 * words, "u8").reshape(-1, 2, words),
    )
    expected = np.array(weights.tolist(), object) @ np.array(
        as_integers(integers, signed=True), object
    ).reshape(-1, 2)
    assert field_kernels.exact_dot(weights.view(np.int64), integers).tolist() == expected.tolist()
