"""Reading a table, dense or as triplets."""

from typing import Any

from sparseshare.client._files.formats.bag_of_words import is_bag_of_words, read_bag_of_words
from sparseshare.client._files.formats.tables.advice import Adviser, Outcome
from sparseshare.client._files.formats.tables.conventions import read_by_convention
from sparseshare.client._files.formats.tables.dense import read_dense
from sparseshare.client._files.formats.tables.evidence.roles import Roles
from sparseshare.client._files.formats.tables.evidence.rules import DENSE, LAYOUT, TRIPLETS
from sparseshare.client._files.formats.tables.evidence.verdicts import Choice, Doubt, Guess, decide
from sparseshare.client._files.formats.tables.header import split_header
from sparseshare.client._files.formats.tables.names import OWN_TRIPLET_HEADER
from sparseshare.client._files.formats.tables.records import read_records
from sparseshare.client._files.formats.tables.table import Table
from sparseshare.client._files.formats.tables.triplets import (
    Placed,
    place_own_triplets,
    place_triplets,
    triplet_choices,
)
from sparseshare.client._files.reading import Reading
from sparseshare.client._files.text.blocks import read_head
from sparseshare.client._files.text.declaration import adopt_declaration
from sparseshare.client._files.text.numbers import MISSING_NOTE
from sparseshare.client._labels import Labels

_AS_DENSE = Choice("a dense table", {"layout": DENSE})


def read_csv(reading: Reading) -> tuple[Any, Labels]:
    head = read_head(reading)
    if reading.layout != DENSE and is_bag_of_words(head):
        return read_bag_of_words(head, reading)
    adviser = Adviser(reading, lambda trial: _try(head, trial))
    guesses: list[Guess] = []
    try:
        found = _read(head, reading, guesses)
    except Doubt as doubt:
        raise adviser.refusal(doubt) from None
    result = found.read() if isinstance(found, Placed) else found
    for guess in guesses:
        reading.warn(adviser.warning(guess))
    return result


def _read(head: str, reading: Reading, guesses: list[Guess]) -> Placed | tuple[Any, Labels]:
    declared = bool(adopt_declaration(head, reading))
    table = None if declared else read_by_convention(head, reading)
    table = table or split_header(read_records(head, reading, declared=declared), guesses, declared=declared)
    is_own = tuple(table.header or ())[:3] == OWN_TRIPLET_HEADER
    if is_own and reading.layout != DENSE and reading.columns is None:
        return place_own_triplets(table)
    if (reading.layout or _detect_layout(table, guesses)) == TRIPLETS:
        return place_triplets(table, guesses)
    return read_dense(table, guesses)


def _detect_layout(table: Table, guesses: list[Guess]) -> str:
    roles = Roles(table)
    rule = decide(LAYOUT, roles)
    if rule.answer is None:
        raise Doubt(rule.cause, [_AS_DENSE, *triplet_choices(roles)])
    if rule.answer == TRIPLETS and not rule.is_sure:
        guesses.append(Guess(f"Read as triplets, since {rule.cause}", [_AS_DENSE]))
    elif not rule.is_sure:
        # Triplets of one column among several would drop the others.
        otherwise = triplet_choices(roles) if len(roles.values) < 2 else []
        guesses.append(Guess(f"Read as a dense table, since {rule.cause}", otherwise))
    return rule.answer


def _try(head: str, trial: Reading) -> Outcome:
    needs: dict[str, object] = {}
    takes_gaps, trial.missing = trial.missing is not None, trial.missing or "zero"
    found = _read(head, trial, [])
    if not takes_gaps and MISSING_NOTE.format("zero") in trial.notes:
        needs["missing"] = "zero"
    if not isinstance(found, Placed):
        return Outcome(found[0].shape, needs)
    found.listing.check_inside(found.shape, (found.base, found.base))
    if trial.duplicates is None and found.listing.has_repeats():
        needs["duplicates"] = "sum"
    return Outcome(found.shape, needs)
