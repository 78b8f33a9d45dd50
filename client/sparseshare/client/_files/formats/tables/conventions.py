"""Dense tables that some field lays out in its own way: GCT, featureCounts and BIOM."""

import re
from dataclasses import replace

from sparseshare.client._files.formats.tables.records import Records, read_records
from sparseshare.client._files.formats.tables.table import Table
from sparseshare.client._files.reading import Reading
from sparseshare.client._files.text.grid import split_record

_GCT = re.compile(r'\s*"?#1\.([23])"?[ \t,;]*\n\s*((?:"?\d{1,18}"?[ \t,;]*){2,4})\n')
_FEATURE_COUNTS = re.compile(r'(?im)^"?Geneid(\W{1,3})Chr\1Start\1End\1Strand\1Length\1.*')
_FEATURE_COUNTS_LABELS = 6
_BIOM = re.compile(r'(?im)^"?# ?(?:OTU ?ID|Feature ?ID|ASV ?ID)("?[\t,;]).*')
_LINEAGES = ("taxonomy", "consensus lineage", "consensuslineage")


def read_by_convention(head: str, reading: Reading) -> Table | None:
    if reading.header is False or reading.layout == "triplets":
        return None
    if found := _GCT.match(head):
        return _read_gct(found, head, reading)
    if (found := _FEATURE_COUNTS.search(head)) and _is_first_line(found):
        header, records = _below(found, reading)
        reading.note("Read a featureCounts table.")
        return Table(records, header, range(_FEATURE_COUNTS_LABELS))
    if (found := _BIOM.search(head)) and _is_first_line(found):
        header, records = _below(found, reading)
        reading.note("Read a BIOM table.")
        return Table(
            records, header, [0, *(at for at, name in enumerate(header) if name.lower() in _LINEAGES)]
        )
    return None


def _is_first_line(found: re.Match[str]) -> bool:
    above = found.string[: found.start()].split("\n")
    return all(line.strip('" \t,;')[:1] in ("", "#") for line in above)


def _below(found: re.Match[str], reading: Reading) -> tuple[list[str], Records]:
    """The header that was found, whose first group has the delimiter, and the records below it."""
    reading.delimiter = reading.delimiter or found[1].strip('" ') or "space"
    line = found.string.count("\n", 0, found.start()) + 1
    records = read_records(found.string, reading, declared=True, first_line=line + 1)
    header = split_record(found[0].replace(records.delimiter, records.splitter), records.splitter)
    return _as_wide_as(header, records)


def _as_wide_as(header: list[str], records: Records) -> tuple[list[str], Records]:
    """A spreadsheet may have ended every line with delimiters."""
    while len(header) > 1 and not header[-1]:
        header, records = header[:-1], replace(records, empty_columns=records.empty_columns + 1)
    return header, replace(records, width=len(header))


def _read_gct(found: re.Match[str], head: str, reading: Reading) -> Table:
    """Version 1.3 also gives the numbers of columns that describe rows, and of rows that describe columns."""
    sizes, line = list(map(int, re.findall(r"\d+", found[2]))), found[0].count("\n")
    if len(sizes) != (2 if found[1] == "2" else 4):
        raise reading.error(f"this is not the line of sizes of GCT 1.{found[1]}", line)
    rows, columns, row_facts, column_facts = (*sizes, 1, 0)[:4]
    if reading.delimiter is None and "\t" in head[found.end() :].lstrip().partition("\n")[0]:
        reading.delimiter = "tab"
    records = read_records(head[found.end() :], reading, declared=True, first_line=line + 1)
    header, *facts = (split_record(record, records.splitter) for record in records.sample[: column_facts + 1])
    header, records = _as_wide_as(header, records)
    labels = 1 + row_facts
    if len(header) != labels + columns or any(len(cells) < len(header) for cells in facts):
        problem = f"this line declares {columns:,} samples, but the header has {len(header) - labels:,}"
        raise reading.error(problem, line)
    if "description" in map(str.lower, header[labels:]):
        raise reading.error("GCT has the names and descriptions of rows before the samples", records.lines[0])
    if len(records.sample) <= column_facts + 1:
        raise reading.error("there is no data below this header", records.lines[0])
    reading.note(f"Read a GCT 1.{found[1]} table.")
    body = records.after(column_facts + 1)
    return Table(body, header, range(labels), {cells[0]: cells for cells in facts}, rows)
