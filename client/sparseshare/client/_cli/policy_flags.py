"""The fields of `Policy`, as flags."""

import re
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated

from sparseshare.client._cli.groups import flags_in, given
from sparseshare.core.errors import InvalidInputError

if TYPE_CHECKING:
    from sparseshare.core.policy import Policy

_flag = flags_in("Policy")

Stragglers = Annotated[
    int | None, _flag("N", "Nodes that may be slow or lost. By default 1, if one can be spared.")
]
Colluders = Annotated[int, _flag("N", "Nodes that may pool what they hold. Above 1, not with sparse.")]
Compute = Annotated[bool, _flag(None, "Let nodes multiply by the matrix.", "--compute")]
MaxLeakage = Annotated[
    float | None, _flag("FRACTION", "The most that one node may learn of the matrix's entropy, from 0 to 1.")
]


@dataclass(frozen=True)
class PolicyFlags:
    stragglers: Stragglers = None
    decoys: Annotated[float | None, _flag("N", "Decoys per non-zero. By default 3, or 1 under spread.")] = (
        None
    )
    sparsity: Annotated[
        str | None, _flag("S[,S]", "The fraction of zeros in both shares, or in R and in A+R.")
    ] = None
    max_leakage: MaxLeakage = None
    pad: Annotated[str, _flag("KIND", "masked (the default), or optimal, which shows some values.")] = (
        "masked"
    )
    scheme: Annotated[str, _flag("KIND", "sparse (the default), spread, ramp or packed.")] = "sparse"
    colluders: Colluders = 1
    compute: Compute = False
    shuffle: Annotated[bool, _flag(None, "Permute rows and columns secretly.", "--shuffle")] = False
    precision: Annotated[
        str | None, _flag("KIND", "Of products: single or double. By default, as the dtype needs.")
    ] = None
    pieces: Annotated[int | None, _flag("N", "Under spread, pieces per row or column. By default 4.")] = None

    def policy(self) -> "Policy":
        from sparseshare.core.policy import Policy

        values = given(self)
        if self.sparsity is not None:
            values["sparsity"] = _sparsity(self.sparsity)
        try:
            return Policy(**values)
        except InvalidInputError as error:
            raise InvalidInputError(re.sub(r"\b(scheme|pad)='(\w+)'", r"--\1 \2", str(error))) from None


def _sparsity(text: str) -> float | tuple[float, float]:
    first, comma, second = text.partition(",")
    try:
        return (float(first), float(second)) if comma else float(first)
    except ValueError:
        raise InvalidInputError(
            f"--sparsity is a number or two, such as 0.9 or 0.9,0.8, not {text!r}"
        ) from None


def flags_of(policy: "Policy") -> list[str]:
    """The flags that ask for this policy."""
    words = []
    for field in fields(PolicyFlags):
        value = getattr(policy, field.name)
        if value != field.default:
            words.append(f"--{field.name.replace('_', '-')}")
            if value is not True:
                parts = value if isinstance(value, tuple) else (value,)
                words.append(",".join(str(part).removesuffix(".0") for part in parts))
    return words
