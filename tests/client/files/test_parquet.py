"""Parquet tables, wide and long."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from advice import advised_readings, cells, read_with_warnings, refusal, suggestions
from sparseshare.client import InvalidInputError, Labels, read_matrix, write_matrix
from sparseshare.client._files.arrays import to_csr, to_dense

pytestmark = pytest.mark.filterwarnings("ignore::sparseshare.client.ReadingWarning")

USERS, GAMES, HOURS = ["ann", "bob", "ann"], ["go", "chess", "chess"], [12, 40, 7]
PLAYED = [[7, 12], [40, 0]]
LONG = pd.DataFrame({"user": USERS, "game": GAMES, "playtime": HOURS})
DATES = pd.to_datetime(["2020-01-02", "2020-01-01", "2020-01-01"])


@pytest.fixture
def save(tmp_path):
    def save(frame):
        pd.DataFrame(frame).to_parquet(tmp_path / "a.parquet")
        return tmp_path / "a.parquet"

    return save


CLEAR = {
    "long": (LONG, PLAYED),
    "categories": (LONG.astype({"user": "category", "game": "category"}), PLAYED),
    "shuffled": (LONG.iloc[[2, 0, 1]], PLAYED),
    "stacked": (LONG.set_index(["user", "game"]), PLAYED),
    "counted": (LONG.reset_index(), PLAYED),
    "dated": (LONG.assign(when=DATES), PLAYED),
    "epoch": (LONG.assign(timestamp=[1_600_000_000] * 3), PLAYED),
    "dates as ids": (LONG.assign(game=DATES), PLAYED),
    "edges": ({"source": ["a", "b"], "target": ["b", "c"]}, [[0, 1, 0], [0, 0, 1], [0, 0, 0]]),
    "lead time": ({"source": ["a", "b"], "target": ["b", "a"], "lead_time": [3.5, 1]}, [[0, 3.5], [1, 0]]),
    "indices": ({"value": [5, 6], "col": [2, 0], "row": [0, 1]}, [[0, 0, 5], [6, 0, 0]]),
    "adjacency": ({"node": ["i", "j"], "i": [0, 1], "j": [2, 0]}, [[0, 2], [1, 0]]),
    "two names": (
        {"gene_id": ["E1", "E2"], "symbol": ["A", "B"], "x": [4, 0], "y": [0, 2]},
        [[4, 0], [0, 2]],
    ),
    "id column": ({"userId": [7, 9], "1": [4.5, 0], "2": [0, 3.5]}, [[4.5, 0], [0, 3.5]]),
    "no names": ({"a": [0, 25], "b": [15, 0], "c": [0, 0]}, [[0, 15, 0], [25, 0, 0]]),
    "decimals": ({"a": [Decimal("0.30")], "b": [True]}, [[0.3, 1]]),
}


@pytest.mark.parametrize("name", CLEAR)
def test_a_clear_table_needs_no_option(save, name):
    frame, expected = CLEAR[name]
    assert cells(read_matrix(save(frame))) == expected


@pytest.mark.parametrize(
    ("frame", "dense", "triplets"),
    [
        ({"gene_id": ["E1", "E2"], "gene_name": ["A", "B"], "count": [4, 9]}, [[4], [9]], [[4, 0], [0, 9]]),
        ({"i": [0, 1], "j": [1, 0], "k": [2, 3]}, [[0, 1, 2], [1, 0, 3]], [[0, 2], [3, 0]]),
        ({"land": ["fr", "fr"], "year": [1, 2], "gdp": [5, 6]}, [[1, 5], [2, 6]], [[5, 6]]),
        (
            {"a,b": [3, 0], "row": [0, 1], "column": [1, 0], "value": [5, 6]},
            [[3, 0, 1, 5], [0, 1, 0, 6]],
            [[0, 5], [6, 0]],
        ),
        (LONG.assign(level=[1, 2, 3]), [[12, 1], [40, 2], [7, 3]], PLAYED),
    ],
)
def test_two_likely_readings_are_both_shown_and_both_work(save, frame, dense, triplets):
    path = save(frame)
    for reading in (dense, triplets):
        assert f"{len(reading)} × {len(reading[0])}" in refusal(path)
    assert advised_readings(path) == [dense, triplets]


@pytest.mark.parametrize(
    ("frame", "options", "readings"),
    [
        (LONG.assign(level=[1, 2, 3]), {"layout": "triplets"}, [PLAYED]),
        ({"row": [0, 0], "col": [0, 0], "value": [1, 2]}, {}, [[[3]], [[2]]]),
        ({"word": [3, 0], "x": [0.5, 1]}, {}, [[[0.5], [1]], [[3, 0.5], [0, 1]]]),
        ({"a": [2**60 + 1], "b": [0.5]}, {}, [[[2.0**60, 0.5]]]),
    ],
)
def test_the_advice_of_other_errors_works(save, frame, options, readings):
    assert advised_readings(save(frame), **options) == readings


@pytest.mark.parametrize(
    ("frame", "other"),
    [
        (LONG, [[12], [40], [7]]),
        ({"a": [0, 1], "b": [1, 0], "c": [5, 0]}, [[0, 5], [0, 0]]),
        ({"cell_id": [7, 9], "x": [0.5, 1]}, [[7, 0.5], [9, 1]]),
        ({"userId": [0, 0, 2], "itemId": [0, 1, 1], "rating": [1, 2, 3]}, [[1, 2], [0, 0], [0, 3]]),
        ({"row": [1], "col": [1], "value": [3]}, [[0, 0], [0, 3]]),
    ],
)
def test_the_advice_of_each_warning_works(save, frame, other):
    path = save(frame)
    (advice,) = suggestions(read_with_warnings(path)[1])
    assert cells(read_matrix(path, **advice)) == other


def test_the_empty_cells_of_a_pivot(save):
    zeros, nans = advised_readings(save(LONG.pivot(index="user", columns="game", values="playtime")))
    assert zeros == PLAYED
    np.testing.assert_array_equal(nans, [[7, 12], [40, np.nan]])


def test_labels(save):
    assert read_matrix(save(LONG)).labels == Labels(["ann", "bob"], ["chess", "go"])
    frame = pd.DataFrame({"x": [0.5, 1], "kind": ["T", None]}, pd.RangeIndex(5, 7))
    assert read_matrix(save(frame)).labels == Labels([5, 6], ["x"], {"kind": ["T", None]})


@pytest.mark.parametrize(
    ("frame", "options", "cause"),
    [
        ({"id": [1], "vector": [[0.5, 1]]}, {}, "'vector' holds lists"),
        ({"name": ["a"]}, {}, "no column holds numbers"),
        (LONG.assign(user=["a", None, "a"]), {}, "an id in column 'user' is empty"),
        (LONG, {"columns": "user,nobody"}, "no column is 'nobody'"),
        (LONG, {"index_base": 0}, "ids are names"),
    ],
)
def test_errors_name_the_cause(save, frame, options, cause):
    assert cause in refusal(save(frame), **options)


def ways_of_pandas(wide):
    """Each frame, and whether it is long."""
    long = wide.stack().rename("value").reset_index()
    entries = long[long["value"] != 0]
    yield from ((frame, False) for frame in (wide, wide.reset_index(), wide.reset_index(drop=True)))
    yield from ((frame, True) for frame in (long, entries, entries.set_index(list(long.columns[:2]))))
    yield wide.reset_index().melt(long.columns[0] if wide.index.name else "index"), True


@pytest.mark.parametrize("seed", range(40))
def test_what_pandas_writes_is_read_right_or_refused_with_advice_that_works(save, seed):
    random = np.random.default_rng(seed)
    height, width = random.integers(2, 7, 2)
    values = random.integers(1, 9, (height, width)) * (random.random((height, width)) < 0.5)
    values[0], values[:, 0] = values[0] + 1, values[:, 0] + 1
    words = sorted(
        random.choice(["col", "count", "i", "j", "row", "time", "a", "b", "x"], width, replace=False)
    )
    axes = [(None, None), ("gene", "cell"), ("land", "year")][seed % 3]
    wide = pd.DataFrame(values * random.choice([1, 0.25]), [f"r{n}" for n in range(height)], words)
    expected = wide.to_numpy().tolist()
    for frame, is_long in ways_of_pandas(wide.rename_axis(index=axes[0], columns=axes[1])):
        path = save(frame)
        try:
            matrix = read_matrix(path)
        except InvalidInputError as error:
            advice = suggestions(str(error))
            matrix = read_matrix(path, **advice[1 if is_long or "names" in advice[0] else 0])
        assert cells(matrix) == expected, frame


@pytest.mark.parametrize("dtype", ["bool", "int8", "uint64", "float16", "float32", "float64"])
@pytest.mark.parametrize("layout", ["dense", "triplets"])
def test_every_bit_comes_back(tmp_path, layout, dtype):
    hard = [-0.0, np.nan, 0, np.inf] if "float" in dtype else [1, 0, 1, 2**64 - 1 if dtype == "uint64" else 1]
    dense, path = np.array([[value, 0, 0] for value in [0, *hard, 0]], dtype), tmp_path / "a.parquet"
    for matrix in [dense, dense[:, 0], dense[:0], dense[:, :1]] + (
        [] if dtype == "float16" else [to_csr(dense)]
    ):
        notes = write_matrix(path, matrix, overwrite=True, layout=layout)
        back, told = read_with_warnings(path)
        assert (back.shape, back.labels, told) == (matrix.shape, Labels(), "")
        assert back.dtype == dtype or "Widened" in notes[0]
        assert to_dense(back).astype(dtype).tobytes() == to_dense(matrix).tobytes()


def test_labels_come_back_and_pandas_sees_the_matrix(tmp_path):
    path, names = tmp_path / "a.parquet", ["row", "col"]
    labels = Labels([7, 9], names, {"target": [1, None]}, {"unit": ["m", "s"]})
    assert "column 'unit'" in write_matrix(path, np.array(PLAYED), labels)[0]
    assert read_matrix(path).labels == Labels([7, 9], names, labels.row_data)
    assert pd.read_parquet(path).to_numpy().tolist() == PLAYED
    write_matrix(path, np.array(PLAYED), Labels(["a", "b"], names), overwrite=True)
    assert pd.read_parquet(path).loc["b", "row"] == 40

    (advice,) = suggestions(
        " ".join(write_matrix(path, np.array(PLAYED), labels, overwrite=True, layout="triplets"))
    )
    assert read_matrix(path).labels == labels
    pd.read_parquet(path).to_parquet(path)
    assert cells(read_matrix(path)) == PLAYED
    write_matrix(path, np.array(PLAYED), overwrite=True, **advice)
    assert pd.read_parquet(path).to_numpy().tolist() == PLAYED


def test_a_huge_sparse_matrix_stays_sparse(tmp_path):
    matrix = sparse.csr_array(([2.5], ([7], [3 * 10**9])), shape=(10_000, 10**12))
    assert suggestions(" ".join(write_matrix(tmp_path / "a.parquet", matrix))) == []
    back = read_matrix(tmp_path / "a.parquet")
    assert (back.shape, back.nnz, back[7, 3 * 10**9]) == (matrix.shape, 1, 2.5)
    with pytest.raises(InvalidInputError, match="dense layout"):
        write_matrix(tmp_path / "b.parquet", matrix, layout="dense")
