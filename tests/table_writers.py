"""Random labelled matrices, and the ways in which pandas, R, numpy, scipy and scikit-learn write them."""

import csv
import io
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.io
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

WORDS = ["row", "column", "value", "time", "user", "item", "count", "source", "target", "name", "cat", "sum"]
NAMES = {
    "series": lambda rng, n, stem: [f"{stem}{at}" for at in range(n)],
    "words": lambda rng, n, stem: rng.choice(WORDS, n, replace=False).tolist(),
    "spaced": lambda rng, n, stem: [f"{stem} {word}, é" for word in rng.choice(WORDS, n, replace=False)],
    "letters": lambda rng, n, stem: list("ijklmnopqrstuv"[:n]),
    "positions": lambda rng, n, stem: list(range(n)),
    "years": lambda rng, n, stem: list(range(2010, 2010 + n)),
    "ids": lambda rng, n, stem: np.sort(rng.choice(np.arange(100, 900), n, replace=False)).tolist(),
}
HEADINGS = [("gene", "cell"), ("userId", "movieId"), ("country", "product"), ("A", "B")]
VALUE_HEADINGS = ["value", "rating", "playtime", "n", "lead_time"]


class Written(NamedTuple):
    text: str
    values: np.ndarray
    row_names: list | None = None
    column_names: list | None = None
    suffix: str = ".csv"


def random_frame(rng):
    """Every row and column has an entry, as a list of entries would not show the others."""
    rows, columns = int(rng.integers(3, 12)), int(rng.integers(2, 9))
    present = rng.random((rows, columns)) < rng.choice([0.3, 0.6, 1])
    present[np.arange(rows), rng.integers(columns, size=rows)] = True
    present[rng.integers(rows, size=columns), np.arange(columns)] = True
    values = rng.integers(1, 60, present.shape) * rng.choice([1, -1], present.shape, p=[0.98, 0.02])
    values = [values, values / 1, values / 4][rng.integers(3)]
    side, top = (NAMES[kind] for kind in rng.choice(list(NAMES), 2))
    frame = pd.DataFrame(np.where(present, values, 0), side(rng, rows, "g"), top(rng, columns, "s"))
    frame.index.name, frame.columns.name = HEADINGS[rng.integers(len(HEADINGS))]
    return frame


def _labelled(text, frame):
    return Written(text, frame.to_numpy(), frame.index.tolist(), frame.columns.tolist())


def _long(frame, rng, zeros):
    long = frame.stack(future_stack=True).rename(str(rng.choice(VALUE_HEADINGS)))
    return long if zeros else long[long != 0]


def _sep(rng):
    return str(rng.choice([",", "\t", ";"]))


def frame_with_index(frame, rng):
    return _labelled(frame.rename_axis(None).to_csv(sep=_sep(rng)), frame)


def frame_with_named_index(frame, rng):
    return _labelled(frame.to_csv(sep=_sep(rng)), frame)


def frame_with_index_reset(frame, rng):
    return _labelled(frame.rename_axis("id").reset_index().to_csv(), frame)._replace(row_names=None)


def frame_without_index(frame, rng):
    """Without names down the side, only words or positions mark a line as the header."""
    if not isinstance(frame.columns[0], str):
        frame = frame.set_axis(range(frame.shape[1]), axis=1)
    return Written(frame.to_csv(index=False, sep=_sep(rng)), frame.to_numpy(), None, frame.columns.tolist())


def frame_without_header(frame, rng):
    frame = frame.set_axis(NAMES["series"](rng, len(frame), "g"))
    return Written(frame.to_csv(header=False), frame.to_numpy(), frame.index.tolist())


def pivot_with_gaps(frame, rng):
    return _labelled(frame.where(frame != 0).to_csv(), frame)


def pivot_of_a_list_of_values(frame, rng):
    long = _long(frame, rng, zeros=True)
    pivot = long.reset_index().pivot(index=frame.index.name, columns=frame.columns.name)
    return _labelled(pivot.to_csv(), pivot.droplevel(0, axis=1))


def stacked(frame, rng):
    return _labelled(_long(frame, rng, rng.random() < 0.5).to_csv(sep=_sep(rng)), frame)


def stacked_without_headings(frame, rng):
    series = frame.rename_axis(index=None, columns=None).stack(future_stack=True)
    return _labelled((series.reset_index() if rng.random() < 0.5 else series).to_csv(), frame)


def stacked_with_a_counter(frame, rng):
    return _labelled(_long(frame, rng, rng.random() < 0.5).reset_index().to_csv(), frame)


def melted(frame, rng):
    long = frame.rename_axis(columns=None).reset_index().melt(frame.index.name, value_name="value_")
    return _labelled(long.rename(columns={"value_": "value"}).to_csv(index=rng.random() < 0.5), frame)


def r_write_csv(frame, rng):
    named = frame.rename_axis(index=None, columns=None).rename(index=str, columns=str)
    return _labelled(named.to_csv(quoting=csv.QUOTE_NONNUMERIC), frame)


def r_write_table(frame, rng):
    named = frame.rename_axis(index=None, columns=None).rename(index=str, columns=str)
    return _labelled(named.to_csv(sep=" ", quoting=csv.QUOTE_NONNUMERIC, index_label=False), frame)


def r_melt(frame, rng):
    long = (
        frame.rename_axis(index="Var1", columns="Var2").unstack().rename(str(rng.choice(["value", "Freq"])))
    )
    long = long.reset_index()[["Var1", "Var2", long.name]]
    long.index = (long.index + 1).astype(str)
    return _labelled(long.to_csv(quoting=csv.QUOTE_NONNUMERIC), frame)


def coordinates(frame, rng):
    entries = sparse.coo_array(frame.to_numpy())
    table = pd.DataFrame({"row": entries.row, "col": entries.col, "data": entries.data})
    return Written(table.to_csv(index=rng.random() < 0.5), frame.to_numpy())


def savetxt(frame, rng):
    file = io.StringIO()
    np.savetxt(file, frame.to_numpy(), delimiter=str(rng.choice([" ", ","])))
    return Written(file.getvalue(), frame.to_numpy(), suffix=".txt")


def mmwrite(frame, rng):
    values, file = frame.to_numpy(), io.BytesIO()
    values = values @ values.T if rng.random() < 0.3 else values
    scipy.io.mmwrite(file, sparse.coo_array(values) if rng.random() < 0.7 else values)
    return Written(file.getvalue().decode(), values, suffix=".mtx")


def svmlight(frame, rng):
    file, several = io.BytesIO(), bool(rng.random() < 0.3)
    dump_svmlight_file(
        frame.to_numpy(),
        rng.integers(2, size=(len(frame), 3) if several else len(frame)),
        file,
        zero_based=bool(rng.random() < 0.5),
        comment="made by a test" if rng.random() < 0.5 else None,
        query_id=np.arange(len(frame)) // 2 if rng.random() < 0.3 else None,
        multilabel=several,
    )
    return Written(file.getvalue().decode(), frame.to_numpy(), suffix=str(rng.choice([".svm", ".txt"])))


WRITERS = [
    *(
        frame_with_index,
        frame_with_named_index,
        frame_with_index_reset,
        frame_without_index,
        frame_without_header,
    ),
    *(pivot_with_gaps, pivot_of_a_list_of_values),
    *(stacked, stacked_without_headings, stacked_with_a_counter, melted),
    *(r_write_csv, r_write_table, r_melt, coordinates, savetxt, mmwrite, svmlight),
]


def is_right(matrix, written):
    """Triplets sort their names, and whole numbers among them may have become positions."""
    values = matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)
    expected, labels = written.values, matrix.labels
    for axis, (found, names) in enumerate(
        ((labels.row_names, written.row_names), (labels.column_names, written.column_names))
    ):
        if names is None:
            continue
        if found is not None:
            if sorted(found) != sorted(map(str, names)):
                return False
            values = values.take([found.index(str(name)) for name in names], axis)
        elif sparse.issparse(matrix) and isinstance(names[0], int):
            places = np.array(names) - (max(names) + 1 - values.shape[axis])
            if places.min() < 0 or np.count_nonzero(values) != np.count_nonzero(expected):
                return False
            values = values.take(places, axis)
    return np.array_equal(values, expected)
