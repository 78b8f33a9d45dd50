"""svmlight and libsvm files: a target, an optional qid and index:value pairs on each line.

A line of sizes may come first, and a target may have a weight, as in `1:0.25`.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sparseshare.client._files.arrays import Array, as_float_if_exact, matrix_shape, to_csr
from sparseshare.client._files.entries import choose_index_base
from sparseshare.client._files.output import Output, blocks
from sparseshare.client._files.reading import Reading, option
from sparseshare.client._files.text.blocks import Lines, read_blocks, read_head
from sparseshare.client._files.text.cells import ANY_SPACE, Cells
from sparseshare.client._files.text.declaration import adopt_declaration, declare
from sparseshare.client._files.text.grid import Grid
from sparseshare.client._files.text.listing import Entries, Listing
from sparseshare.client._files.text.numbers import parse_numbers, spell_numbers
from sparseshare.client._labels import Label, Labels

_CLASSES = re.compile(r"(?:[-+]?\d+(?:,[-+]?\d+)*)?")
_STATED_BASE = re.compile(r"# Column indices are (zero|one)-based")
# Rows, columns and, in files for extreme classification, classes.
_SIZES = re.compile(r"(?:\s*#.*\n)*\s*(\d{1,18})[ \t]+(\d{1,18})([ \t]+\d+)?[ \t]*\n")
_WEIGHTED, _UNWEIGHTED = option("names", True), option("names", False)


def read_svmlight(reading: Reading) -> tuple[Any, Labels]:
    head = read_head(reading)
    declared = adopt_declaration(head, reading)
    if reading.index_base is None and (stated := _STATED_BASE.search(head[:400])):
        reading.index_base = 1 if stated[1] == "one" else 0
    sizes = _SIZES.match(head)
    if reading.names is not None:
        has_weights = reading.names
    else:
        has_weights = not (declared or sizes) and _may_have_weights(head, reading)
    first_line = sizes[0].count("\n") + 1 if sizes else 1
    rows = _Rows(reading, first_line, has_weights, declarations=1 if declared else 0)
    listing = Listing(rows.scan, reading)
    if not rows.count and reading.shape is None and not sizes:
        raise reading.error("it holds no rows")

    if sizes:
        _adopt_sizes(sizes, rows.count, int(listing.highest[1]), reading)
    base = choose_index_base([listing.lowest[1:]] if listing.count else [], reading)
    shape = (rows.count, max(int(listing.highest[1]) + 1 - base, 0))
    if reading.shape is not None:
        if reading.shape[0] != rows.count:
            advice = "; unless the file was cut short by mistake, pass its true shape (--shape)"
            raise reading.error(f"found {rows.count:,} rows instead of {reading.shape[0]:,}{advice}")
        shape = matrix_shape(reading.shape)
    row_data = rows.labels(has_targets=declared.get("targets") != "false")
    if rows.count and "target" not in row_data and not (declared or sizes) and reading.names is None:
        reading.warn(
            "No line starts with a target, so every pair was read as index:value; "
            f"if lines start with target:weight, pass {_WEIGHTED}."
        )
    return listing.matrix(shape, (0, base)), Labels(row_data=row_data)


def _adopt_sizes(sizes: re.Match[str], rows: int, highest: int, reading: Reading) -> None:
    shape = int(sizes[1]), int(sizes[2])
    if reading.shape is None:
        if rows != shape[0]:
            ending = "; the file may be cut short" if rows < shape[0] else ""
            problem = f"this line declares {shape[0]:,} rows, but {rows:,} follow{ending}"
            raise reading.error(problem, sizes[0].count("\n"))
        reading.shape = shape
    if reading.index_base is None and (highest == shape[1] or sizes[3]):
        reading.index_base = 1 if highest == shape[1] else 0
    reading.note("The first line gives the shape.")


def _may_have_weights(head: str, reading: Reading) -> bool:
    """Whether a pair at the start of a line is a target and its weight, and not a row without a target."""
    rows = [words for line in head.split("\n") if (words := line.partition("#")[0].split(None, 2)[:2])]
    if bare := [words[0] for words in rows if ":" not in words[0]]:
        # Where a row has a list of classes, that list may be empty.
        return reading.decimal == "," or not any("," in target for target in bare)
    keys = [[word.partition(":")[0].lower() for word in words] for words in rows]
    firsts, seconds = {key[0] for key in keys} - {"qid"}, {key[1] for key in keys if key[1:]}
    if not all(map(str.isdecimal, firsts)) or "qid" in seconds or any(key[:1] == key[1:] for key in keys):
        return True
    if firsts == {"0", "1"} and not firsts & seconds and all(key[1:] for key in keys):
        raise reading.error(
            "every line starts with 0: or 1:, which could be a target and its weight, or an index and its "
            f"value; pass {_WEIGHTED} for targets, or {_UNWEIGHTED}"
        )
    return False


class _Rows:
    """Splits the lines into entries, and keeps what else they say of each row."""

    def __init__(self, reading: Reading, first_line: int, has_weights: bool, declarations: int) -> None:
        self._reading, self._first_line = reading, first_line
        self._has_weights, self._declarations = has_weights, declarations
        self.count = 0
        self._lines: list[Array] = []
        self._texts: dict[str, list[tuple[Array, list[str]]]] = {}
        """For each kind of label, block by block: the rows that have one, and how it is spelled."""

    def scan(self) -> Iterator[Entries]:
        self.count, self._lines, self._texts = 0, [], {}
        top = comment_lines = 0
        for block in read_blocks(self._reading):
            lines = block.lines().filled()
            if lines.texts.holds("#"):
                is_comment = lines.texts.stripped().starts_with("#")
                comment_lines += int(np.count_nonzero(is_comment))
                lines = lines.where(~is_comment)
            lines = lines.where(lines.numbers >= self._first_line)
            self._lines.append(lines.numbers)
            yield self._entries(self._without_comments(lines, top), top)
            self.count = top = top + len(lines.numbers)
        if comment_lines > self._declarations:
            self._reading.note("Not stored: the comment lines in the file.")

    def _keep(self, kind: str, rows: Array, texts: Cells) -> None:
        if len(rows):
            self._texts.setdefault(kind, []).append((rows, texts.tolist()))

    def _without_comments(self, lines: Lines, top: int) -> Lines:
        if not lines.texts.holds("#"):
            return lines
        parts, counts = lines.texts.split("#", most_splits=1)
        starts, commented = np.cumsum(counts) - counts, np.flatnonzero(counts == 2)
        self._keep("comment", top + commented, parts.take(starts[commented] + 1).stripped())
        return Lines(parts.take(starts), lines.numbers)

    def _entries(self, lines: Lines, top: int) -> Entries:
        words, counts = lines.texts.split(ANY_SPACE)
        rows, firsts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
        parts, sizes = words.split(":")
        starts = np.cumsum(sizes) - sizes
        is_qid = words.starts_with("qQ") & (sizes == 2)
        has_weight = (sizes[firsts] == 2) & ~is_qid[firsts] & self._may_be_weighted(lines)
        has_target = (sizes[firsts] == 1) | has_weight
        is_pair = ~is_qid
        is_pair[firsts[has_target]] = False
        qids, pairs = np.flatnonzero(is_qid), np.flatnonzero(is_pair)
        indices = parts.take(starts[pairs])

        is_wrong = is_pair & (sizes != 2)
        is_wrong[qids] = ~words.take(qids).matches(r"(?i)^qid:[-+]?\d{1,30}$")
        is_wrong[qids] |= qids != np.where(has_target, firsts + 1, firsts)[rows[qids]]
        if not indices.may_be_integers() or indices.holds("+-,") or not indices.lengths.all():
            is_wrong[pairs] |= ~indices.matches(r"^\d+$")
        if is_wrong.any():
            problem = "expected a target, then an optional qid:N, then index:value pairs"
            raise self._reading.error(problem, int(lines.numbers[rows[is_wrong.argmax()]]))

        self._keep("target", top + np.flatnonzero(has_target), parts.take(starts[firsts[has_target]]))
        self._keep("weight", top + np.flatnonzero(has_weight), parts.take(starts[firsts[has_weight]] + 1))
        self._keep("qid", top + rows[qids], parts.take(starts[qids] + 1))
        rows = rows[pairs]
        numbers = lines.numbers[rows]
        columns = Grid(indices, numbers, 1, self._reading).indices(0)
        values = Grid(parts.take(starts[pairs] + 1), numbers, 1, self._reading).numbers([0])[:, 0]
        return Entries(top + rows, columns, as_float_if_exact(values, self._reading), numbers)

    def _may_be_weighted(self, lines: Lines) -> Array:
        if not self._has_weights or self._reading.names:
            return np.full(len(lines.numbers), self._has_weights)
        # Writers leave the space after a target that is empty.
        return ~lines.texts.starts_with(" \t")

    def labels(self, has_targets: bool) -> dict[str, Sequence[Label]]:
        found: dict[str, Sequence[Label]] = {}
        if has_targets and "target" in self._texts:
            found["target"] = self._targets(self._column("target", ""))
        if "weight" in self._texts:
            found["weight"] = self._numbers(self._column("weight", "1"), "weight").astype(float).tolist()
            if self._reading.names is None:
                self._reading.warn(
                    "Read a pair at the start of a line as target:weight; "
                    f"if such lines have no target, pass {_UNWEIGHTED}."
                )
        if "qid" in self._texts:
            found["qid"] = [int(qid) if qid else None for qid in self._column("qid", "")]
        if any(comments := self._column("comment", "")):
            found["comment"] = [comment or None for comment in comments]
        return found

    def _column(self, kind: str, default: str) -> list[str]:
        column = np.full(self.count, default, object)
        for rows, texts in self._texts.get(kind, ()):
            column[rows] = texts
        spelled: list[str] = column.tolist()
        return spelled

    def _targets(self, targets: list[str]) -> Sequence[Label]:
        reading = self._reading
        most_commas = max(target.count(",") for target in set(targets))
        several = most_commas and "," not in (reading.decimal, reading.decimal_found)
        if (several or not all(targets)) and all(map(_CLASSES.fullmatch, set(targets))):
            may_be_numbers = most_commas == 1 and all(targets) and reading.decimal_found is None
            advice = f"; if commas are decimal marks, pass {option('decimal', ',')}" if may_be_numbers else ""
            reading.note(f"Kept each target as text, a list of classes{advice}.")
            return targets
        numbers: list[Label] = self._numbers(targets, "target").tolist()
        return numbers

    def _numbers(self, texts: list[str], kind: str) -> Array:
        reading, lines = self._reading, np.concatenate(self._lines)
        decimal = "," if reading.decimal_found == "," else None
        parsed = parse_numbers(
            texts,
            replace(reading, dtype=None, decimal_found=decimal),
            lambda _, row: reading.error(f"expected a number as the {kind}", int(lines[row])),
            point_may_group=False,
        )
        if parsed.dtype.kind == "c":
            raise reading.error(
                f"expected a real number as the {kind}", int(lines[(parsed.imag != 0).argmax()])
            )
        return parsed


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
