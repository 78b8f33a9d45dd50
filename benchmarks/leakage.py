"""Audit matrices under the paper's scheme and under `spread`, and print a Markdown table."""

import argparse
import warnings
from pathlib import Path

from sparseshare.client import Policy, SparseShareWarning, audit, read_matrix
from sparseshare.client._analysis.auditing.guesses import METHODS
from sparseshare.client._analysis.auditing.result import Audit
from workloads import Matrix

_KEYS = {"squeezenet_pruned.safetensors": "conv_final.weight"}
_HEADINGS = (
    "Matrix",
    "`sparse`",
    "Pattern leaked, and by the model",
    "`spread`",
    "Advised `pieces`",
    "With those",
)


def best_guess(report: Audit) -> str:
    """Of those that need one sharing, and that pick at least a tenth as many positions as are real."""
    if report.whole_share is None:
        return "dense noise"
    guesses = {method: getattr(report.whole_share, method) for method in METHODS if method != "two_sharings"}
    right, method = max(
        (guess.right, method) for method, guess in guesses.items() if 10 * guess.made >= report.nonzeros
    )
    return f"{right:.2f} ({report.model.chance_real:.2f})" + (
        f" `{method}`" if guesses[method].beats_chance else ""
    )


def cells(matrix: Matrix) -> tuple[str, ...]:
    papers, spread = (audit(matrix, Policy(scheme=scheme), seed=0) for scheme in ("sparse", "spread"))
    measured = papers.whole_share.position_leakage if papers.whole_share else 0
    leaked = f"{measured:.0%}, {papers.model.position_leakage:.0%}"
    safer = spread.advised
    advice = (str(safer.pieces), best_guess(audit(matrix, safer, seed=1))) if safer else ("", "")
    return best_guess(papers), leaked, best_guess(spread), *advice


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    files = parser.parse_args().files
    warnings.simplefilter("ignore", SparseShareWarning)
    print("", *_HEADINGS, "", sep="|")
    print("|---" * len(_HEADINGS) + "|")
    for file in files:
        print("", file.name, *cells(read_matrix(file, key=_KEYS.get(file.name))), "", sep="|", flush=True)


if __name__ == "__main__":
    main()
