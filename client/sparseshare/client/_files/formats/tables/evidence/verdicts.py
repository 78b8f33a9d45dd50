"""What a rule concludes, and how a guess or a doubt is handed to the one who words the advice."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

Clues = TypeVar("Clues")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Rule(Generic[Clues, Answer]):
    answer: Answer | None
    """None where two readings stay likely."""
    is_sure: bool
    cause: str
    holds: Callable[[Clues], object]


def sure(answer: Answer, cause: str, holds: Callable[[Clues], object]) -> Rule[Clues, Answer]:
    return Rule(answer, True, cause, holds)


def likely(answer: Answer, cause: str, holds: Callable[[Clues], object]) -> Rule[Clues, Answer]:
    return Rule(answer, False, cause, holds)


def unclear(cause: str, holds: Callable[[Clues], object]) -> Rule[Clues, Answer]:
    return Rule(None, False, cause, holds)


def always(_: object) -> bool:
    return True


def where(
    guard: Callable[[Clues], object], rules: Iterable[Rule[Clues, Answer]]
) -> list[Rule[Clues, Answer]]:
    """The same rules, but only for tables of which `guard` holds."""

    def guarded(rule: Rule[Clues, Answer]) -> Rule[Clues, Answer]:
        return replace(rule, holds=lambda clues: guard(clues) and rule.holds(clues))

    return list(map(guarded, rules))


def decide(rules: Iterable[Rule[Clues, Answer]], clues: Clues) -> Rule[Clues, Answer]:
    return next(rule for rule in rules if rule.holds(clues))


class Choice(NamedTuple):
    """A reading, and the options that ask for it."""

    description: str
    options: Mapping[str, object]


class Guess(NamedTuple):
    sentence: str
    otherwise: Sequence[Choice]


class Doubt(Exception):
    def __init__(
        self, cause: str, choices: Sequence[Choice], line: int | None = None, column: int | None = None
    ) -> None:
        super().__init__(cause)
        self.cause, self.choices, self.line, self.column = cause, choices, line, column
