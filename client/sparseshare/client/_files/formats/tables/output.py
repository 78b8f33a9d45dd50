"""Writing CSV and TSV files."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from sparseshare.client._files.arrays import to_csr, to_dense
from sparseshare.client._files.formats.tables.column import counts_up
from sparseshare.client._files.formats.tables.names import (
    OWN_TRIPLET_HEADER,
    acts_as_formula,
    find_pair,
    is_id,
    is_only_an_id,
    spell_names,
)
from sparseshare.client._files.output import Output, blocks
from sparseshare.client._files.reading import option
from sparseshare.client._files.text.declaration import declare
from sparseshare.client._files.text.numbers import is_missing, looks_numeric, spell_numbers

# A sparse matrix is written dense while that is small, or about as long as its triplets.
_SMALL_CELLS = 10**5
_CELLS_PER_TRIPLET = 6
_MOST_DENSE_CELLS = 10**9


def write_table(output: Output) -> None:
    matrix = output.matrix_for_text()
    cells = math.prod(matrix.shape)
    if not cells:
        raise output.refuse("a matrix without rows or without columns")
    is_thin = sparse.issparse(matrix) and cells > max(_SMALL_CELLS, _CELLS_PER_TRIPLET * matrix.nnz)
    delimiter = "\t" if output.format == "tsv" else ","
    if (output.layout or ("triplets" if is_thin else "dense")) == "triplets":
        _write_triplets(output, to_csr(matrix), delimiter)
        output.notes.append(
            f"Wrote row, column, value triplets; for a full table, pass {option('layout', 'dense')}."
        )
    elif is_thin and cells > _MOST_DENSE_CELLS:
        raise output.refuse(f"{cells:,} cells in the dense layout")
    else:
        _write_dense(output, matrix, delimiter)
    if matrix.dtype not in (np.int64, np.float64, np.complex128):
        output.notes.append(
            f"The file has no dtype; to read the same one back, pass {option('dtype', matrix.dtype.name)}."
        )
    _note_names(output)


def _note_names(output: Output) -> None:
    names = [*(output.labels.row_names or ()), *(output.labels.column_names or ())]
    texts = [name for name in names if isinstance(name, str)]
    if len(texts) < len(names):
        output.notes.append("Names that are not text will be read back as text.")
    if any(text != text.rstrip() or "\r" in text or "\ufeff" in text for text in texts):
        output.notes.append(
            "Trailing spaces, carriage returns and byte-order marks in names will not be read back."
        )
    if any("\0" in text for text in texts):
        raise output.refuse("a name with a null character")
    if any(acts_as_formula(text) for text in texts):
        output.notes.append("Put an apostrophe before names that a spreadsheet would run as formulas.")
    output.note_lost_labels(["row names", "column names"])


def _write_dense(output: Output, matrix: Any, delimiter: str) -> None:
    row_names, column_names = output.labels.row_names, output.labels.column_names
    if not _is_self_evident(output, matrix):
        facts: dict[str, object] = {"header": column_names is not None, "names": row_names is not None}
        facts["delimiter"] = "tab" if delimiter == "\t" else "comma"
        if output.matrix.ndim == 1:
            facts["shape"] = output.matrix.shape
        output.write_text(declare("#", layout="dense", **facts))
    if column_names is not None:
        corner = [] if row_names is None else [""]
        output.write_text(delimiter.join(corner + spell_names(column_names)) + "\n")
    width = matrix.shape[1]
    for block in blocks(matrix.shape[0], width):
        cells = spell_numbers(to_dense(matrix[block]).ravel())
        rows = [delimiter.join(cells[start : start + width]) for start in range(0, len(cells), width)]
        names = [] if row_names is None else [spell_names(row_names[block])]
        output.write_lines(delimiter, *names, rows)


def _is_self_evident(output: Output, matrix: Any) -> bool:
    """Whether the table has only one likely reading. Other programs are then spared a comment line."""
    row_names, column_names = output.labels.row_names, output.labels.column_names
    if output.matrix.ndim == 1:
        return False
    header = [str(name).strip() for name in column_names or ()]
    all_names = [*header, *map(str, row_names or ())]
    if None in (column_names or ()) or any(set(name) & set(',;|:\t\r\n"#%') for name in all_names):
        return False
    if any(looks_numeric(name) or is_missing(name) for name in header):
        return False
    if any(map(is_only_an_id, header)) or len(set(header)) < len(header):
        return False
    if row_names is not None:
        # Rows that are numbered, or whose names repeat, could be the lines of a melted table.
        names = [str(name).strip() for name in row_names]
        may_be_melted = len(header) < 4 and (len(set(names)) < len(names) or looks_numeric(names[0]))
        return column_names is not None and not (may_be_melted or find_pair(["", *header]))
    if header and (find_pair(header) or is_id(header[0]) or len(header) == 1):
        return False
    first_row, first_columns = to_dense(matrix[:1]), to_dense(matrix[:200, :2])
    rises = (
        matrix.dtype.kind in "iu"
        and len(first_columns) > 1
        and (first_columns[1:, 0] > first_columns[:-1, 0]).all()
    )
    if rises or counts_up(spell_numbers(first_row[0])):
        return False
    if matrix.shape[1] not in (2, 3, 4) or matrix.dtype.kind == "c":
        return True
    leading = first_columns.astype(np.float64)
    return not ((leading >= 0) & (leading == np.floor(leading))).all()


def _write_triplets(output: Output, matrix: Any, delimiter: str) -> None:
    row_names, column_names = output.labels.row_names, output.labels.column_names
    entries = matrix.tocoo()
    # Zeros carry the shape, and the names of empty rows and columns, in a form that any program reads.
    empty_rows, empty_columns = (
        np.setdiff1d([length - 1] if names is None else np.arange(length), present)
        for names, length, present in zip(
            (row_names, column_names), matrix.shape, entries.coords, strict=True
        )
    )
    padding = np.unique(
        np.c_[
            np.r_[empty_rows, np.full(len(empty_columns), matrix.shape[0] - 1)],
            np.r_[np.full(len(empty_rows), matrix.shape[1] - 1), empty_columns],
        ],
        axis=0,
    )
    rows, columns = np.r_[entries.row, padding[:, 0]], np.r_[entries.col, padding[:, 1]]
    values = np.concatenate([entries.data, np.zeros(len(padding), entries.dtype)])
    named = {
        key: (np.array(spell_names(names), dtype=object), indices)
        for key, names, indices in (("row_name", row_names, rows), ("column_name", column_names, columns))
        if names is not None
    }
    if output.matrix.ndim == 1:
        output.write_text(declare("#", shape=output.matrix.shape))
    output.write_text(delimiter.join([*OWN_TRIPLET_HEADER, *named]) + "\n")
    for block in blocks(len(values)):
        numbers = (spell_numbers(field[block]) for field in (rows, columns, values))
        output.write_lines(delimiter, *numbers, *(cells[at[block]].tolist() for cells, at in named.values()))
