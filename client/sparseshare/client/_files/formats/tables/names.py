"""Names in tables: what they suggest, and how they are kept from acting as spreadsheet formulas."""

import re
from collections.abc import Iterable, Sequence

from sparseshare.client._labels import Label

# The header of the triplets that we write, which leaves nothing to guess.
OWN_TRIPLET_HEADER = ("row_from_0", "column_from_0", "value")

_ID_SUFFIX = r"(?:s|id|idx|ind|index|indices|no|num|number|name|key)?"
_ROW_INDEX = re.compile(rf"(?:row|i|r){_ID_SUFFIX}")
_COLUMN_INDEX = re.compile(rf"(?:col|column|j|c){_ID_SUFFIX}")
_EDGE_START = re.compile(rf"(?:source|src|from|fromnode|node1|u){_ID_SUFFIX}")
_EDGE_END = re.compile(rf"(?:target|dst|dest|destination|to|tonode|node2|v){_ID_SUFFIX}")
_ENTITY = re.compile(
    r"(?:user|customer|reviewer|item|movie|product|book|song|track|artist|doc|document|word|term|gene|cell"
    rf"|sample|feature|barcode){_ID_SUFFIX}|[uims]?id|isbn|asin|sku"
)
_ENDS_IN_ID = re.compile(r"(?:[-_ .](?i:id)|[a-z]I[dD])$")
_VALUE = re.compile(r"(?:value|val|data|entry|weight|count|score|.*rating|star|play|quantity|amount)s?")
_TIME = re.compile(r".*(?:time|timestamp|date)|ts")
_FORMULA = re.compile(r"'*[-=+@\s\uff1d\uff0b\uff0d\uff20]")
# Every common delimiter counts, since the spreadsheet's locale decides where cells are split.
_NEEDS_QUOTES = re.compile(r'^$|^[#%]|^sep=|[",;|\t\r\n]', re.IGNORECASE)


def _word(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def is_id(name: str) -> bool:
    word = _word(name)
    return word in ("name", "index", "row", "unnamed0") or bool(
        _ENTITY.fullmatch(word) or _ENDS_IN_ID.search(name)
    )


def is_value(name: str) -> bool:
    return _VALUE.fullmatch(_word(name)) is not None


def is_time(name: str) -> bool:
    return _TIME.fullmatch(_word(name)) is not None


def kind_of_pair(first: str, second: str) -> str | None:
    """Whether two columns are named like "indices", the ends of "edges", or the "ids" of two things."""
    words = _word(first), _word(second)
    if _ROW_INDEX.fullmatch(words[0]) and _COLUMN_INDEX.fullmatch(words[1]):
        return "indices"
    if _EDGE_START.fullmatch(words[0]) and _EDGE_END.fullmatch(words[1]):
        return "edges"
    return "ids" if is_id(first) and is_id(second) else None


def find_pair(header: Sequence[str]) -> tuple[int, int] | None:
    """The columns whose names say that they hold the rows and the columns of triplets."""
    leading = range(min(len(header), 6))
    for first in leading:
        for second in leading:
            if kind_of_pair(header[first], header[second]) in ("indices", "edges"):
                return first, second
    ids = [column for column in leading if is_id(header[column])]
    # A running number may come first.
    if len(ids) > 2 and _word(header[ids[0]]) in ("id", "index", "unnamed0"):
        del ids[0]
    return (ids[0], ids[1]) if len(ids) > 1 else None


def acts_as_formula(text: str) -> bool:
    """Apostrophes in front count too, so that the one we add can be told from a name's own."""
    return _FORMULA.match(text) is not None


def spell_names(names: Iterable[Label]) -> list[str]:
    """Cells that a spreadsheet shows as text: an apostrophe goes before anything like a formula."""
    cells = []
    for name in names:
        cell = "" if name is None else str(name)
        if acts_as_formula(cell):
            cell = f"'{cell}"
        cells.append('"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell)
    return cells


def restore_names(cells: Iterable[str]) -> list[str]:
    return [cell[1:] if cell.startswith("'") and acts_as_formula(cell) else cell for cell in cells]
