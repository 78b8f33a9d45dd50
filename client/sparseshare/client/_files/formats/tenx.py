"""10x Genomics folders: a Matrix Market file of features × barcodes, with the names beside it."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from sparseshare.client._files.formats.matrix_market import read_mtx
from sparseshare.client._files.packing.compression import COMPRESSED_SUFFIXES
from sparseshare.client._files.packing.members import files_in
from sparseshare.client._files.reading import Reading
from sparseshare.client._files.text.blocks import read_text
from sparseshare.client._labels import Labels

_COMPRESSION = f"(?:{'|'.join(map(re.escape, COMPRESSED_SUFFIXES))})?"
# Public archives put a sample's name before the name of each file.
_MATRIX = re.compile(rf"(?!\._)(.*)matrix\.mtx{_COMPRESSION}", re.IGNORECASE)
_FEATURE_FIELDS = ("name", "feature_type")


def name_files(matrix: Path, files: Iterable[Path]) -> list[Path]:
    """Those of `files` that name the features and barcodes of a 10x matrix."""
    if not (found := _MATRIX.fullmatch(matrix.name)):
        return []
    pattern = _names_pattern(found[1], "features|genes|barcodes")
    return [path for path in files if pattern.fullmatch(path.name) and path.parent == matrix.parent]


def _names_pattern(prefix: str, stem: str) -> re.Pattern[str]:
    return re.compile(rf"{re.escape(prefix)}(?:{stem})\.tsv{_COMPRESSION}", re.IGNORECASE)


def read_10x(reading: Reading) -> tuple[Any, Labels]:
    if (files := files_in(reading)) is None:
        raise reading.error("the 10x format is a folder; name the folder that holds matrix.mtx")
    prefixes = {path.name: found[1] for path in files if (found := _MATRIX.fullmatch(path.name))}
    if not prefixes:
        raise reading.error("this folder has no matrix.mtx or matrix.mtx.gz; name a file or a 10x folder")
    matrix_path = reading.path / reading.pick(list(prefixes))
    matrix, _ = read_mtx(replace(reading, path=matrix_path))
    if matrix.ndim != 2:
        raise reading.error(f"{matrix_path.name} holds no matrix of features × barcodes")

    used = {matrix_path}
    labels: dict[str, Any] = {}
    for axis, length, stem, field_names in (
        ("row", matrix.shape[0], "features|genes", _FEATURE_FIELDS),
        ("column", matrix.shape[1], "barcodes", ()),
    ):
        pattern = _names_pattern(prefixes[matrix_path.name], stem)
        path = next((path for path in files if pattern.fullmatch(path.name)), None)
        if path is None:
            reading.warn(f"There is no {stem.partition('|')[0]}.tsv, so the {axis}s have no names.")
            continue
        used.add(path)
        names, *fields = _read_fields(replace(reading, path=path), length, axis)
        keys = [*field_names, *(f"field_{n + 2}" for n in range(len(field_names), len(fields)))]
        labels |= {f"{axis}_names": names, f"{axis}_data": dict(zip(keys, fields, strict=False))}
    reading.note("Rows are features and columns are barcodes, as in the file.")
    reading.note_unread([path.name for path in files if path not in used])
    return matrix, Labels(**labels)


def _read_fields(reading: Reading, expected: int, axis: str) -> list[Any]:
    reader = csv.reader(io.StringIO(read_text(reading)), delimiter="\t")
    records: list[list[str]] = []
    for record in reader:
        if any(cells := [cell.strip() for cell in record]):
            if records and len(cells) != len(records[0]):
                raise reading.error(
                    f"found {len(cells)} fields instead of {len(records[0])}", reader.line_num
                )
            records.append(cells)
    if len(records) != expected:
        raise reading.error(f"it has {len(records):,} lines, but the matrix has {expected:,} {axis}s")
    return list(zip(*records, strict=True))


def read_mtx_alone(reading: Reading) -> tuple[Any, Labels]:
    """Read a Matrix Market file, and point out any 10x names beside it."""
    found = _MATRIX.fullmatch(reading.path.name)
    ends = ("", *COMPRESSED_SUFFIXES)
    if found and any(reading.path.with_name(f"{found[1]}barcodes.tsv{end}").exists() for end in ends):
        reading.warn(
            f"Not stored: the feature and barcode names; for them, read the folder {reading.path.parent}."
        )
    return read_mtx(reading)
