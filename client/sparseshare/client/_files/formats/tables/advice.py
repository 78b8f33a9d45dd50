"""Words for a guess or a doubt. Each option is tried on the start of the file before it is suggested."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from sparseshare.client._files.arrays import describe_shape
from sparseshare.client._files.formats.tables.evidence.verdicts import Choice, Doubt, Guess
from sparseshare.client._files.reading import Reading, option
from sparseshare.core.errors import InvalidInputError


class Outcome(NamedTuple):
    shape: tuple[int, ...]
    needs: Mapping[str, object]
    """Further options, without which it would be refused."""


class _Offer(NamedTuple):
    choice: Choice
    shape: tuple[int, ...]

    @property
    def options(self) -> str:
        return " with ".join(option(name, value) for name, value in self.choice.options.items())

    @property
    def reading(self) -> str:
        return f"{self.choice.description} ({describe_shape(self.shape)})"


class Adviser:
    def __init__(self, reading: Reading, attempt: Callable[[Reading], Outcome]) -> None:
        """Takes `reading` as it is before the file is read."""
        self._given, self._attempt = replace(reading), attempt
        self._failures: list[InvalidInputError] = []
        self._is_cut = False

    def warning(self, guess: Guess) -> str:
        offers = " or ".join(offer.options for offer in self._offers(guess.otherwise))
        return f"{guess.sentence}; otherwise pass {offers}." if offers else f"{guess.sentence}."

    def refusal(self, doubt: Doubt) -> InvalidInputError:
        offers = list(self._offers(doubt.choices))
        if not offers and self._failures:
            return self._failures[0]
        readings = " or ".join(offer.reading for offer in offers)
        extent = ", going by its first lines" if self._is_cut else ""
        advice = f", so it could be {readings}{extent}; pass {' or '.join(offer.options for offer in offers)}"
        return self._given.error(doubt.cause + (advice if offers else ""), doubt.line, doubt.column)

    def _offers(self, choices: Sequence[Choice], settled: Choice | None = None) -> Iterator[_Offer]:
        for choice in choices:
            if settled:
                if choice.options.keys() <= settled.options.keys():
                    continue
                description = f"{settled.description}, then {choice.description}"
                choice = Choice(description, {**settled.options, **choice.options})
            trial = self._trial(choice.options)
            try:
                outcome = self._attempt(trial)
            except Doubt as doubt:
                yield from self._offers(doubt.choices, choice)
            except InvalidInputError as error:
                self._failures.append(error)
            else:
                self._is_cut |= trial.is_cut
                yield _Offer(Choice(choice.description, {**choice.options, **outcome.needs}), outcome.shape)

    def _trial(self, options: Mapping[str, Any]) -> Reading:
        trial = replace(self._given, notes=[], warnings=[], progress=None, is_trial=True, **options)
        if isinstance(trial.columns, str):
            trial.columns = trial.columns.split(",")
        return trial
