"""What separates the cells of a table, and how many each line has."""

from collections import Counter

from sparseshare.client._files.formats.tables.names import OWN_TRIPLET_HEADER
from sparseshare.client._files.text.grid import split_record
from sparseshare.client._files.text.numbers import is_missing, looks_numeric

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", "::": "::", ",": "commas", " ": "spaces"}
DELIMITER_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ","}
# Stands in for a delimiter of several characters, which the csv module cannot split at.
UNIT_SEPARATOR = "\x1f"
COMMENT_MARKS = ("#", "%")
SAMPLE_RECORDS = 200
_SAMPLE_CELLS = 50_000


def sample_rows(records: list[str], delimiter: str) -> list[list[str]]:
    rows, cells = [], 0
    for record in records[:SAMPLE_RECORDS]:
        rows.append(split_record(record, delimiter))
        cells += len(rows[-1])
        if cells > _SAMPLE_CELLS and len(rows) >= 8:
            break
    return rows


def detect_delimiter(head: str) -> str:
    """The one that splits most lines alike, and into the most numbers."""
    lines = [line for line in head.split("\n") if line.strip()]
    for delimiter in ",\t":
        if any(line.startswith(delimiter.join(OWN_TRIPLET_HEADER)) for line in lines[:2]):
            return delimiter
    lines = [line for line in lines if not line.lstrip().startswith(COMMENT_MARKS)] or lines

    def merit(delimiter: str) -> tuple[bool, float]:
        splitter = UNIT_SEPARATOR if len(delimiter) > 1 else delimiter
        rows = sample_rows([line.replace(delimiter, splitter) for line in lines], splitter)
        width = usual_width(rows)
        alike = [row for row in rows if len(row) == width]
        if width < 2 or 2 * sum(len(row) > 1 for row in rows) < len(rows):
            return False, 0
        cells = [cell for row in alike[-20:] for cell in row[:50]]
        numeric = sum(looks_numeric(cell) or is_missing(cell) for cell in cells) / len(cells)
        if delimiter == " " and not (numeric and any(looks_numeric(row[-1]) for row in alike)):
            return True, -1
        # Spaces also occur inside names, so they must do clearly better.
        handicap = 0.2 if delimiter == " " else 0
        return True, (numeric + 1) * len(alike) / len(rows) - handicap

    merits = {delimiter: merit(delimiter) for delimiter in DELIMITERS if delimiter in head}
    best = max(merits, key=merits.__getitem__, default=",")
    return best if merits and merits[best][0] else ","


def usual_width(rows: list[list[str]]) -> int:
    """The commonest length. In a tie, that of the first row with a number."""
    counts = Counter(map(len, rows))
    if not counts:
        return 0
    most = max(counts.values())
    tied = [row for row in rows if counts[len(row)] == most]
    return len(next((row for row in tied if any(map(looks_numeric, row[:50]))), tied[-1]))
