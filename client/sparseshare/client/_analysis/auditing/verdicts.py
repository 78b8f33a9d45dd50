"""An audit's figures in plain words. Each scheme adds its own remarks."""

from collections.abc import Iterator, Mapping

from sparseshare.client._analysis.auditing.findings import Findings
from sparseshare.client._analysis.auditing.guesses import METHODS, Guess
from sparseshare.client._analysis.auditing.matching import Naming
from sparseshare.client._analysis.text import policy_arguments
from sparseshare.client._util.text import counted
from sparseshare.core.policy import Policy
from sparseshare.core.schemes.exposure import Outcome
from sparseshare.core.util.display import percent

_FEW_NONZEROS = 200


class Verdict:
    """Each guess is judged on the node that does best at it, which need not be the worst node overall."""

    def __init__(
        self, found: Mapping[int, Findings], worst: int, naming: Naming | None, chance: float, nonzeros: int
    ) -> None:
        self._findings, self._worst, self._naming, self._nonzeros = found[worst], worst, naming, nonzeros
        self._wins = {method: win for method in METHODS if (win := _best_win(found, method))}
        self._again = self._wins.pop("two_sharings", None)
        clear = max(findings.values_in_clear for findings in found.values())
        self.outcome = Outcome(set(self._wins), clear, chance)

    def sentences(self) -> Iterator[str]:
        if clear := self.outcome.values_in_clear:
            yield (
                f"A node sees {counted(clear, 'value')} in the clear. Real values stand out among random "
                "words, so it also knows that those positions are real."
            )
        yield self._on_guesses()
        if self._again:
            yield (
                "If the matrix is stored a second time, a node that intersects the two sharings is right "
                f"{percent(self._again[1].right)} of the time."
            )
        if self._findings.rows_named or self._findings.columns_named:
            yield (
                "Knowing only the true counts, such as word frequencies or degrees, it names the row of "
                f"{percent(self._findings.rows_named)} of its non-zeros and the column of "
                f"{percent(self._findings.columns_named)}."
            )
        if naming := self._naming:
            told = " and is told the columns of half its pieces" if naming.was_told_half else ""
            tried = counted(naming.tried, "other piece" if naming.was_told_half else "fullest column")
            yield (
                f"Given half of the rows to study, a node that stores the other half{told} names "
                f"{percent(naming.right)} of its {tried}, against {percent(naming.blind)} for a blind guess."
            )

    def _on_guesses(self) -> str:
        nominal = percent(self.outcome.chance)
        if self._wins:
            method, (slot, guess) = max(self._wins.items(), key=lambda item: item[1][1].right or 0)
            who = "a node" if slot == self._worst else f"node {slot}"
            return (
                f"This matrix leaks more than the model says. When {who} {METHODS[method]}, "
                f"{percent(guess.right)} of its guesses are real, against a nominal {nominal}. A node that "
                "knows the kind of data may do better still."
            )
        if self.outcome.chance > 0.5:
            return f"A node hardly needs to guess: {nominal} of the positions that it stores are real."
        if self._nonzeros < _FEW_NONZEROS:
            return f"There are too few non-zeros to tell whether a node beats the nominal {nominal}."
        return (
            f"From one sharing, none of the guesses tried clearly beats the nominal {nominal}. "
            "A node that knows the kind of data may do better."
        )


def _best_win(found: Mapping[int, Findings], method: str) -> tuple[int, Guess] | None:
    guesses = [(slot, getattr(findings, method)) for slot, findings in found.items()]
    return max((win for win in guesses if win[1].beats_chance), key=lambda win: win[1].right, default=None)


def on_advised(advised: Policy | None, audited: Policy) -> Iterator[str]:
    if advised:
        cost = " More pieces cost traffic for products." if audited.pieces else ""
        yield (
            f"Use Policy({policy_arguments(advised, omit=('stragglers', 'precision'))}): it was tried, "
            f"and no guess then beats chance.{cost}"
        )
