"""Names in tables: what they hint at, and how they are kept from acting as spreadsheet formulas."""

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
_VALUE = re.compile(r"(?:value|val|data|entry|weight|count|score|.*rating|star|play|quantity|amount|freq)s?")
_NAME_SUFFIX = re.compile(r"(?:id|name|symbol|label|index|key)s?$")
_ROW_NUMBER = re.compile(r"|unnamed0|x|1|id|index|level0|no|nr|rowid|rownames")
# What pandas, reshape2 and tidyr call the columns of a melted table.
_MELTED_PAIRS = (("var1", "var2"), ("level0", "level1"))
_MELTED_COLUMN = re.compile(r"variable|name|key")
_DESCRIPTION = re.compile(
    r".*(?:symbol|name|description|title|label|type|class|category|taxonomy)|chr(?:om.*)?"
)
_RELATED = (
    *({"origin", "destination"}, {"sender", "receiver"}, {"sender", "recipient"}, {"parent", "child"}),
    *({"citing", "cited"}, {"head", "tail"}, {"ligand", "receptor"}, {"query", "subject"}, {"tf", "target"}),
)
_TIME = re.compile(r".*(?:time|timestamp|date)|ts")
_FORMULA = re.compile(r"'*[-=+@\s\uff1d\uff0b\uff0d\uff20]")
# Every common delimiter counts, since the spreadsheet's locale decides where cells are split.
# With comment="#", pandas ends a line at any # outside quotation marks.
_NEEDS_QUOTES = re.compile(r'^$|^%|^sep=|["#,;|\t\r\n]', re.IGNORECASE)


def _word(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def is_id(name: str) -> bool:
    word = _word(name)
    return word in ("name", "index", "row", "unnamed0") or bool(
        _ENTITY.fullmatch(word) or _ENDS_IN_ID.search(name)
    )


def is_only_an_id(name: str) -> bool:
    """Unlike "book" or "sample", such a name cannot also be a word that is counted, or a quantity."""
    return is_id(name) and _word(name).endswith(("id", "unnamed0"))


def is_row_number(name: str) -> bool:
    return _ROW_NUMBER.fullmatch(_word(name)) is not None


def name_one_thing(first: str, second: str) -> bool:
    """As `gene_id` and `gene_name` do, or `id` and `name`."""
    things = {_NAME_SUFFIX.sub("", _word(name)) for name in (first, second)}
    return len(things) == 1 or "" in things


def are_a_series(first: str, second: str) -> bool:
    """As `c1` and `c2` are, or `a` and `b`."""
    if len(first) == len(second) == 1:
        return first.isalpha() and second.isalpha() and abs(ord(first) - ord(second)) <= 2
    stems = {re.sub(r"\d+", "0", name) for name in (first, second)}
    return len(stems) == 1 and stems != {"0"} and "0" in stems.pop()


def is_description(name: str) -> bool:
    return _DESCRIPTION.fullmatch(_word(name)) is not None


def name_two_ends(first: str, second: str) -> bool:
    """As `protein1` and `protein2` do, or `gene_a` and `gene_b`, or `parent` and `child`."""
    one, other = _word(first), _word(second)
    is_lettered = one[:-1] == other[:-1] and one[-1:] + other[-1:] in ("ab", "xy", "ij")
    return is_lettered or are_a_series(one, other) or {one, other} in _RELATED


def is_value(name: str) -> bool:
    return _VALUE.fullmatch(_word(name)) is not None


def is_time(name: str) -> bool:
    return _TIME.fullmatch(_word(name)) is not None


def is_only_a_time(name: str) -> bool:
    """Unlike "playtime" or "update"."""
    return _word(name) in ("time", "timestamp", "ts", "date")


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
    words = [_word(name) for name in header[:6]]
    for first in leading:
        # MATLAB heads every column of a table so: Var1, Var2, Var3.
        after = words[first + 2 : first + 3]
        if (
            tuple(words[first : first + 2]) in _MELTED_PAIRS
            and after
            and not are_a_series(words[first], *after)
        ):
            return first, first + 1
    if len(header) in (3, 4) and _MELTED_COLUMN.fullmatch(words[-2]) and words[-1] == "value":
        has_row_numbers = len(header) == 4 and is_row_number(header[0])
        if words[-3] and (len(header) == 3 or has_row_numbers):
            return len(header) - 3, len(header) - 2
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
