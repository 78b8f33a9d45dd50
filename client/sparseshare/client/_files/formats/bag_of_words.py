"""UCI bags of words: a line each for the numbers of documents, words and entries, then the entries."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sparseshare.client._files.reading import Reading
from sparseshare.client._files.text.blocks import read_blocks, read_text
from sparseshare.client._files.text.cells import ANY_SPACE
from sparseshare.client._files.text.grid import split_lines
from sparseshare.client._files.text.listing import Entries, Listing
from sparseshare.client._labels import Labels

_COUNT = r"(\d{1,18})[ \t,;]*\n\s*"
_START = re.compile(rf"\s*{_COUNT * 3}(?=\d+([ \t,;])[ \t]*\d+[ \t,;]+\d)")


def is_bag_of_words(head: str) -> bool:
    return _START.match(head) is not None


def read_bag_of_words(head: str, reading: Reading) -> tuple[Any, Labels]:
    start = _START.match(head)
    assert start is not None
    documents, words, expected = map(int, start.groups()[:3])
    first_line, delimiter = start[0].count("\n") + 1, start[4].strip() or ANY_SPACE

    def scan() -> Iterator[Entries]:
        for block in read_blocks(reading):
            lines = block.lines().filled()
            grid = split_lines(lines.where(lines.numbers >= first_line), delimiter, 3, reading)
            yield Entries(grid.indices(0), grid.indices(1), grid.numbers([2], gaps=True)[:, 0], grid.lines)

    listing = Listing(scan, reading)
    if listing.count != expected:
        ending = "; the file may be cut short" if listing.count < expected else ""
        raise reading.error(f"it declares {expected:,} entries, but has {listing.count:,}{ending}")
    base = reading.index_base
    if base is None:
        base = 0 if listing.lowest.min() == 0 else 1
    reading.note(
        f"Read a UCI bag of words: rows are documents, columns are words, and both count from {base}."
    )
    matrix = listing.matrix((documents, words), (base, base))
    return matrix, Labels(column_names=_vocabulary(reading, words))


def _vocabulary(reading: Reading, words: int) -> list[str] | None:
    """The words of docword.NAME.txt are listed in vocab.NAME.txt."""
    found = re.fullmatch(r"docword(.*?\.txt)(\.\w+)?", reading.path.name)
    if found is None or not (path := reading.path.with_name(f"vocab{found[1]}")).is_file():
        return None
    names = read_text(replace(reading, path=path, progress=None)).strip().split("\n")
    if len(names) != words:
        reading.warn(f"Not stored: {path.name}, which lists {len(names):,} words instead of {words:,}.")
        return None
    reading.note(f"Took the column names from {path.name}.")
    return list(map(str.strip, names))
