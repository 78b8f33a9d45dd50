"""svmlight and libsvm files: a target, an optional qid and index:value pairs on each line."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sparseshare.client._files.arrays import Array, as_float_if_exact, matrix_shape, to_csr
from sparseshare.client._files.declaration import adopt_declaration, declare
from sparseshare.client._files.entries import assemble, choose_index_base
from sparseshare.client._files.grid import Grid, filled_lines
from sparseshare.client._files.numbers import parse_numbers, spell_numbers
from sparseshare.client._files.output import Output, blocks
from sparseshare.client._files.reading import Reading, option
from sparseshare.client._files.source import read_text
from sparseshare.client._labels import Label, Labels

# Groups are atomic, not possessive: in early Python 3.11, a possessive group that fails loses its place.
_ROW = re.compile(
    r"\s*+(?>(?:(?P<target>[^\s:#]++)(?!:)\s*+)?)(?>(?:qid:(?P<qid>[-+]?\d{1,30}+)(?![^\s#])\s*+)?)"
    r"(?P<pairs>(?>(?:\d++:[^\s:#\"]++\s*+)*))(?:#\s*(?P<comment>.*))?",
    re.IGNORECASE,
)
_COMMENT_LINE = re.compile(r"(?m)^[ \t]*#.*")
_CLASSES = re.compile(r"(?:[-+]?\d+(?:,[-+]?\d+)*)?")
_STATED_BASE = re.compile(r"# Column indices are (zero|one)-based")


def read_svmlight(reading: Reading) -> tuple[Any, Labels]:
    text = read_text(reading)
    declared = adopt_declaration(text, reading)
    if reading.index_base is None and (stated := _STATED_BASE.search(text[:400])):
        reading.index_base = 1 if stated[1] == "one" else 0
    text, comment_lines = _COMMENT_LINE.subn("", text)
    declarations = 1 if declared else 0
    if comment_lines > declarations:
        reading.note("Not stored: the comment lines in the file.")
    records, lines = filled_lines(text.split("\n"))
    if not records and reading.shape is None:
        raise reading.error("it holds no rows")
    targets, qids, pairs, comments = _split_rows(records, lines, reading)

    counts = [row.count(":") for row in pairs]
    grid = Grid(" ".join(pairs).split(), np.repeat(lines, counts), ":", 2, reading, names_columns=False)
    columns = grid.indices(0)
    values = as_float_if_exact(grid.numbers([1])[:, 0], reading)
    columns = columns - choose_index_base([columns], reading)
    shape = (len(records), int(columns.max(initial=-1)) + 1)
    if reading.shape is not None:
        if reading.shape[0] != len(records):
            advice = "; unless the file was cut short by mistake, pass its true shape (--shape)"
            raise reading.error(f"found {len(records):,} rows instead of {reading.shape[0]:,}{advice}")
        shape = matrix_shape(reading.shape)
    rows = np.repeat(np.arange(len(records)), counts)
    matrix = assemble(rows, columns, values, shape, reading, grid.line_of)

    row_data: dict[str, Sequence[Label]] = {}
    if any(targets) and declared.get("targets") != "false":
        has_decimal_commas = reading.decimal == "," or any("," in row for row in pairs)
        row_data["target"] = _parse_targets(targets, lines, reading, has_decimal_commas)
    elif records and not declared:
        reading.warn("No line starts with a target, so every pair was read as index:value.")
    if any(qids):
        row_data["qid"] = [int(qid) if qid else None for qid in qids]
    if any(comments):
        row_data["comment"] = [comment.strip() or None for comment in comments]
    return matrix, Labels(row_data=row_data)


def _split_rows(records: list[str], lines: Array, reading: Reading) -> list[Sequence[str]]:
    rows = []
    for record, line in zip(records, lines.tolist(), strict=True):
        found = _ROW.fullmatch(record)
        if found is None:
            problem = "expected a target, then an optional qid:N, then index:value pairs"
            matched = _ROW.match(record)
            raise reading.error(problem, line, matched.end() + 1 if matched else None)
        rows.append(found.groups(""))
    return list(zip(*rows, strict=True)) or [()] * _ROW.groups


def _parse_targets(
    targets: Sequence[str], lines: Array, reading: Reading, has_decimal_commas: bool
) -> Sequence[Label]:
    several = not has_decimal_commas and any("," in target for target in targets)
    if (several or not all(targets)) and all(map(_CLASSES.fullmatch, targets)):
        reading.note(
            "Kept each target as text, a list of classes; "
            f"if commas are decimal marks, pass {option('decimal', ',')}."
        )
        return targets
    parsed = parse_numbers(
        list(targets),
        replace(reading, dtype=None),
        lambda _, row: reading.error("expected a number as the target", int(lines[row])),
        point_may_group=False,
    )
    if parsed.dtype.kind == "c":
        raise reading.error("expected a real number as the target", int(lines[(parsed.imag != 0).argmax()]))
    numbers: list[Label] = parsed.tolist()
    return numbers


def write_svmlight(output: Output) -> None:
    if output.matrix.dtype.kind == "c":
        raise output.refuse("complex numbers")
    matrix = to_csr(output.matrix_for_text())
    row_data = output.labels.row_data
    spelled = {
        key: spell(row_data[key])
        for key, spell in (("target", _spell_targets), ("qid", _spell_qids), ("comment", _spell_comments))
        if key in row_data
    }
    kept = {key: items for key, items in spelled.items() if items is not None}
    facts = {"index_base": 1, "shape": output.matrix.shape, "dtype": matrix.dtype}
    if matrix.dtype != output.matrix.dtype:
        output.notes.append(f"The values will be read back as {matrix.dtype}, which holds them exactly.")
    if "target" not in kept:
        facts["targets"] = False
        output.notes.append("Wrote 0 as the target of every row, since the format needs one.")
    output.write_text(declare("#", **facts))

    for block in blocks(matrix.shape[0], 1 + matrix.nnz // max(1, matrix.shape[0])):
        part = matrix[block]
        indices = spell_numbers(part.indices.astype(np.int64) + 1)
        pairs = list(map(" {}:{}".format, indices, spell_numbers(part.data)))
        rows = list(map("".join, map(pairs.__getitem__, map(slice, part.indptr[:-1], part.indptr[1:]))))
        targets, qids, comments = (
            kept[key][block] if key in kept else [default] * len(rows)
            for key, default in (("target", "0"), ("qid", ""), ("comment", ""))
        )
        # A row with no classes and no entries would be a blank line.
        rows = [row if row or target else " 1:0" for target, row in zip(targets, rows, strict=True)]
        output.write_lines("", targets, qids, rows, comments)
    output.note_lost_labels([f"row {key!r}" for key in kept])


def _spell_targets(targets: Sequence[Label]) -> list[str] | None:
    if all(isinstance(target, int | float) for target in targets):
        return [str(int(target) if isinstance(target, bool) else target) for target in targets]
    if all(isinstance(target, str) and _CLASSES.fullmatch(target) for target in targets) and any(targets):
        return list(map(str, targets))
    return None


def _spell_qids(qids: Sequence[Label]) -> list[str] | None:
    if all(qid is None or type(qid) is int for qid in qids):
        return ["" if qid is None else f" qid:{qid}" for qid in qids]
    return None


def _spell_comments(comments: Sequence[Label]) -> list[str] | None:
    if all(comment is None or (isinstance(comment, str) and comment.isprintable()) for comment in comments):
        return ["" if comment is None else f" # {comment}" for comment in comments]
    return None
