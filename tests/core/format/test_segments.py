"""docs/format.md suffices to read segments, their scales and their checks."""

from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from format import reader
from harness import random_matrix
from sparseshare.client import Labels, Policy
from sparseshare.core.compute import preparation

SCALED = sparse.csr_array(random_matrix((90, 20), 0.2) * np.logspace(-8, 8, 20))
MATRICES = {
    "floats": SCALED,
    "integers": random_matrix((90, 20), 0.2, "int16") * np.int16(-1),
    "wide": random_matrix((6, 5000), 0.001, "float32"),
}


def stored_integers(version, segment):
    """By the row and column that nodes see, with a function from those to the matrix's."""
    *_, rows, columns = version.scales(segment)
    if version.policy["scheme"] == "spread":
        square = version.square(segment)
        for lines in zip(*square, strict=True):
            assert Counter(lines) == dict.fromkeys(range(segment.figures[0]), segment.figures[1])
        return {at: each for at, each in square.items() if each}, rows.owners, columns.owners
    words = (item for block in version.blocks(segment) for item in block.items())
    integers = {}
    for at, entry in words:
        row, column = divmod(at, version.columns)
        integers[rows.lines.index(row), columns.lines.index(column)] = int.from_bytes(
            entry[-1], "little", signed=True
        )
    return integers, rows.lines, columns.lines


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("scheme", ["sparse", "spread"])
@pytest.mark.parametrize("kind", MATRICES)
def test_the_page_gives_the_integers_that_nodes_multiply(
    cluster, client, name, monkeypatch, kind, scheme, precision
):
    monkeypatch.setattr(preparation, "segment_nonzeros", lambda columns: 15 if kind == "wide" else 150)
    matrix, labels = MATRICES[kind], Labels(range(MATRICES[kind].shape[0]))
    blocks = (matrix[top : top + 3] for top in range(0, matrix.shape[0], 3))
    client.put(
        name,
        blocks,
        Policy(scheme=scheme, compute=True, precision=precision),
        labels=labels,
        require_all=True,
    )
    version = reader.read_name(map(cluster.folder, range(1, 4)), name)
    cells = matrix.toarray()
    assert version.entries() == {at: cells.flat[at].tobytes() for at in np.flatnonzero(cells)}
    assert (version.labels(), version.nonzeros) == (
        {"row_names": labels.row_names, "column_names": None, "row_data": {}, "column_data": {}},
        matrix.nnz,
    )
    assert len(version.segments) > 1
    for segment in version.segments:
        prime, bits, rows, columns = version.scales(segment)
        integers, row_of, column_of = stored_integers(version, segment)
        assert len(integers) == segment.nonzeros
        for (i, j), integer in integers.items():
            row, column = row_of[i], column_of[j]
            scale = Fraction(2) ** (bits - rows.exponents[row] - columns.exponents[column])
            assert integer == round(Fraction(cells[segment.first_row + row, column].item()) * scale)
        squares = np.square(cells[segment.first_row :][: segment.rows], dtype=float)
        assert columns.squares == pytest.approx(squares.sum(axis=0)[list(columns.lines)])
        for own, (axis, other, other_name) in enumerate(
            [(rows, columns, "columns"), (columns, rows, "rows")]
        ):
            stream = reader.keystream(
                reader.derive(segment.key, f"check {other_name}"), 8 * len(other.sketch)
            )
            sketch = [0] * len(axis.sketch)
            for at, integer in integers.items():
                weight = reader.integer(stream[8 * at[1 - own] :][:8]) // 2
                sketch[at[own]] = (sketch[at[own]] + integer * weight) % prime
            assert tuple(sketch) == axis.sketch
