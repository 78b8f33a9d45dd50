"""An audit's figures in plain words, with what to change."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from sparseshare.client._analysis.auditing.findings import Findings
from sparseshare.client._analysis.auditing.guesses import METHODS, Guess
from sparseshare.client._util.text import counted
from sparseshare.core.matrix.sources import Source
from sparseshare.core.policy import Policy
from sparseshare.core.schemes.sparse.sharer import COLLUSION
from sparseshare.core.theory.laws import PadLaw
from sparseshare.core.util.display import percent

_FEW_NONZEROS = 200


@dataclass(frozen=True)
class Verdict:
    sentences: tuple[str, ...]
    advice: tuple[str, ...] = ()


def of_findings(
    found: Mapping[int, Findings], worst: int, policy: Policy, law: PadLaw, chance: float, source: Source
) -> Verdict:
    """Each guess is judged on the node that does best at it, which need not be the worst node overall."""
    wins = {method: win for method in METHODS if (win := _best_win(found, method))}
    again = wins.pop("two_sharings", None)
    clear = max(findings.values_in_clear for findings in found.values())
    sentences = [*_on_guesses(wins, worst, chance, source.nonzeros), _on_zeros(law, policy.shuffle)]
    if clear:
        sentences.insert(
            0,
            f"A node sees {counted(clear, 'value')} in the clear. Real values stand out among random words, "
            "so it also knows that those positions are real.",
        )
    elif policy.pad == "optimal":
        sentences.append("No value was in the clear this time, but the optimal pad does not rule it out.")
    elif source.dtype.kind != "b":
        sentences.append("Every value is masked, though that is no help if the non-zeros are all alike.")
    if source.dtype.kind == "b":
        sentences.append("The positions of a bool matrix are all there is to know about it.")
    if policy.shuffle:
        sentences += _on_shuffle(found[worst])
    elif again:
        sentences.append(
            f"If the matrix is stored a second time, a node that intersects the two sharings is right "
            f"{percent(again[1].right)} of the time."
        )
    sentences.append(COLLUSION + (", and any two can undo the shuffle." if policy.shuffle else "."))
    return Verdict(tuple(sentences), tuple(_advice(set(wins), clear, policy, chance)))


def _best_win(found: Mapping[int, Findings], method: str) -> tuple[int, Guess] | None:
    guesses = [(slot, getattr(findings, method)) for slot, findings in found.items()]
    return max((win for win in guesses if win[1].beats_chance), key=lambda win: win[1].right, default=None)


def _on_guesses(
    wins: Mapping[str, tuple[int, Guess]], worst: int, chance: float, nonzeros: int
) -> Iterator[str]:
    if wins:
        method, (slot, guess) = max(wins.items(), key=lambda item: item[1][1].right or 0)
        who = "a node" if slot == worst else f"node {slot}"
        yield (
            f"This matrix leaks more than the model says. When {who} "
            f"{METHODS[method]}, {percent(guess.right)} of its guesses are real, against a nominal "
            f"{percent(chance)}. A node that knows the kind of data may do better still."
        )
    elif chance > 0.5:
        yield f"A node hardly needs to guess: {percent(chance)} of the positions that it stores are real."
    elif nonzeros < _FEW_NONZEROS:
        yield f"There are too few non-zeros to tell whether a node beats the nominal {percent(chance)}."
    else:
        yield (
            f"From one sharing, none of the guesses tried clearly beats the nominal {percent(chance)}. "
            "They are simple ones: a node that knows the kind of data may do better."
        )


def _on_zeros(law: PadLaw, shuffled: bool) -> str:
    return (
        f"A node stores nothing at {percent(law.p1)} of the zeros in its rows, and can take those for zeros"
        + (", though in shuffled order." if shuffled else ".")
    )


def _on_shuffle(findings: Findings) -> Iterator[str]:
    yield (
        "Shuffling hides which row and column an entry is in. It does not hide how many entries each has, or "
        "which rows and columns resemble each other, and a node that knows such things can undo part of it."
    )
    if findings.rows_named or findings.columns_named:
        yield (
            "Knowing only the true counts, such as word frequencies or degrees, it names the row of "
            f"{percent(findings.rows_named)} of its non-zeros and the column of "
            f"{percent(findings.columns_named)}."
        )
    yield (
        "Counts can also match rows with columns in a symmetric matrix, and one sharing with another. The "
        "guesses here do not try that."
    )


def _advice(wins: set[str], clear: int, policy: Policy, chance: float) -> Iterator[str]:
    if clear or policy.pad == "optimal":
        yield "Use pad='masked', which shows no value."
    if wins and not policy.shuffle:
        yield "Use shuffle=True, which hides which row and column an entry is in, but not their counts."
    if "counts" in wins:
        yield "Use more decoys, which blur row and column counts, and audit again."
    elif chance > 0.5:
        yield "Use more decoys."
    yield "Store the matrix once: an overwrite, or a copy under another name, is a second sharing."
    yield (
        "If positions must stay secret, use "
        + ("sparsity=0, a full one-time pad, or " if policy.compute else "")
        + "scheme='packed', which leaks only the size and can resist colluders, but cannot compute."
    )
