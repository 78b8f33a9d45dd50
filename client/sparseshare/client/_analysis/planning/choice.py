"""`plan`: which policies to compare, which of them meet the request, and which to recommend."""

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sparseshare.client._analysis.planning.options import Option, decoy_sweep, evaluate, most_decoys
from sparseshare.client._analysis.planning.result import Plan
from sparseshare.client._analysis.planning.subject import Subject, subject_of
from sparseshare.core.compute.fixedpoint import check_computable
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.policy import DEFAULT_DECOYS, Policy, placement_for
from sparseshare.core.privacy import percent
from sparseshare.core.util.sizes import format_size, parse_size

_USUAL_DECOYS = (1, DEFAULT_DECOYS, 10)
# The solver and the report sum the same leakage in different orders.
_ROUNDING = 1 + 1e-9


@dataclass(frozen=True)
class _Request:
    compute: bool
    max_leakage: float | None
    max_bytes: float | None

    def judged(self, option: Option) -> Option:
        leakage = option.privacy.relative_leakage
        failures = {
            "cannot compute": self.compute and not option.policy.compute,
            "leaks too much": self.max_leakage is not None and leakage > self.max_leakage * _ROUNDING,
            "too many bytes": self.max_bytes is not None and option.node_bytes > self.max_bytes,
        }
        return replace(option, obstacles=option.obstacles or tuple(filter(failures.get, failures)))


def plan(
    matrix: Any = None,
    *,
    shape: Sequence[int] | None = None,
    density: float | None = None,
    dtype: Any = None,
    nodes: int = 4,
    stragglers: int | None = None,
    colluders: int = 1,
    compute: bool = False,
    max_leakage: float | None = None,
    max_bytes: float | str | None = None,
) -> Plan:
    """Compare the ways to store a matrix, or one of this `shape`, `density` and `dtype` (float64).

    `max_leakage` is the share of the matrix's entropy that one node may learn, and `max_bytes` what one
    node may store: a number, or a size such as "500MB".
    """
    subject = subject_of(matrix, shape, density, dtype)
    checked = Policy(compute=compute, max_leakage=max_leakage)
    request = _Request(checked.compute, checked.max_leakage, _byte_budget(max_bytes))
    if not isinstance(nodes, numbers.Integral):
        raise InvalidInputError(f"nodes must be an integer, not {nodes!r}")
    nodes = int(nodes)
    ramp = Policy(scheme="ramp", stragglers=stragglers, colluders=colluders)
    placement = placement_for(ramp, nodes)
    if compute:
        check_computable(subject.shape, subject.dtype)

    options: list[Option] = []
    notes: list[str] = []
    curve: tuple[Option, ...] = ()
    try:
        sparse = Policy(stragglers=stragglers, colluders=colluders, compute=compute)
        placement_for(sparse, nodes)
    except InvalidInputError as error:
        if compute:
            raise InvalidInputError(f"only the sparse scheme lets nodes compute, and {error}") from None
        notes.append(f"The sparse scheme is left out: {error}.")
    else:
        options += _sparse_options(subject, sparse, nodes, request)
        curve = decoy_sweep(subject, sparse, nodes)
    options += (evaluate(subject, policy, nodes) for policy in (ramp, replace(ramp, scheme="packed")))
    options = list({option.policy: request.judged(option) for option in options}.values())
    best = _choose(options, request)
    return Plan(
        shape=subject.shape,
        dtype=subject.dtype.name,
        nonzeros=subject.nonzeros,
        nodes=nodes,
        stragglers=placement.stragglers,
        options=tuple(options),
        recommended=best,
        advice=tuple(_advice(best, options, request)),
        assumptions=(*notes, *_assumptions(subject, bool(curve))),
        _curve=curve,
    )


def _byte_budget(max_bytes: float | str | None) -> float | None:
    budget = parse_size(max_bytes) if isinstance(max_bytes, str) else max_bytes
    if budget is None:
        return None
    if isinstance(budget, bool) or not isinstance(budget, numbers.Real) or not float(budget) > 0:
        raise InvalidInputError(f"max_bytes must be a positive number or a size, not {max_bytes!r}")
    return float(budget)


def _sparse_options(subject: Subject, base: Policy, nodes: int, request: _Request) -> list[Option]:
    policies = [replace(base, decoys=decoys) for decoys in _USUAL_DECOYS]
    policies += [replace(base, pad="optimal"), replace(base, decoys=None, sparsity=0)]
    if not base.compute and _is_computable(subject):
        policies.append(replace(base, compute=True))
    if request.max_leakage is not None:
        policies.append(replace(base, decoys=None, max_leakage=request.max_leakage))
    options = [evaluate(subject, policy, nodes) for policy in policies]
    if request.max_bytes is not None:
        options.append(most_decoys(subject, base, nodes, request.max_bytes))
    return sorted(options, key=lambda option: option.node_bytes)


def _is_computable(subject: Subject) -> bool:
    try:
        check_computable(subject.shape, subject.dtype)
    except InvalidInputError:
        return False
    return True


def _choose(options: Sequence[Option], request: _Request) -> Option | None:
    """A classical scheme if one will do. Never the optimal pad, whose clear values real data gives away."""
    fitting = [option for option in options if not option.obstacles and option.policy.pad == "masked"]
    classical = [option for option in fitting if option.policy.scheme != "sparse"]
    if classical:
        return min(classical, key=lambda option: option.node_bytes)
    if request.max_bytes is not None:
        return min(fitting, key=lambda o: (o.privacy.relative_leakage, o.node_bytes), default=None)
    if request.max_leakage is not None:
        return min(fitting, key=lambda option: option.node_bytes, default=None)
    return min(fitting, key=lambda o: (o.policy.decoys != DEFAULT_DECOYS, o.node_bytes), default=None)


def _advice(best: Option | None, options: Sequence[Option], request: _Request) -> Iterator[str]:
    packed = options[-1]
    if best is None:
        yield _shortfall(options, request)
    elif best is packed:
        usual = next((option for option in options if option.policy.decoys == DEFAULT_DECOYS), None)
        against = f", against {format_size(usual.node_bytes)} with the default policy" if usual else ""
        yield (
            f"Packed is the better choice for storage alone: it leaks only the compressed size, and takes "
            f"{format_size(best.node_bytes)} a node{against}."
        )
        if usual:
            yield "Choose the sparse scheme only if nodes must multiply by the matrix (compute=True)."
    elif best.policy.scheme == "ramp":
        yield "Ramp leaks nothing, not even a size, and here it is no larger than packed."
    else:
        yield from _sparse_advice(best, request)
    if request.compute and packed.obstacles == ("cannot compute",):
        yield (
            "If nodes need not compute, packed is the better choice: it leaks only the compressed size, and "
            f"takes {format_size(packed.node_bytes)} a node."
        )


def _sparse_advice(best: Option, request: _Request) -> Iterator[str]:
    if request.max_bytes is not None:
        reason = "it leaks least within the storage budget"
    elif request.max_leakage is not None:
        reason = f"it is the smallest that leaks at most {percent(request.max_leakage)}"
    else:
        reason = "give a leakage or storage budget to set the number of decoys"
    if request.compute:
        yield "Only the sparse scheme lets nodes compute."
    yield f"This pad masks every value; {reason}."
    if best.privacy.leakage_bits:
        yield (
            f"A node still learns {percent(best.privacy.position_leakage)} of the pattern of non-zeros, and "
            f"{percent(best.privacy.chance_real)} of the positions that it stores are real. Real data can "
            "leak more: run `sparseshare audit` on yours."
        )


def _shortfall(options: Sequence[Option], request: _Request) -> str:
    otherwise_fit = [
        option
        for option in options
        if option.obstacles == ("too many bytes",) and option.policy.pad == "masked"
    ]
    if not otherwise_fit:
        return "All that meets the request is too large to put: allow more leakage, or split the matrix."
    least = format_size(min(option.node_bytes for option in otherwise_fit))
    remedies = "more nodes, fewer stragglers" + ", more leakage" * (request.max_leakage is not None)
    return f"No policy fits: this takes at least {least} a node. Try {remedies} or a larger budget."


def _assumptions(subject: Subject, sparse: bool) -> Iterator[str]:
    if sparse:
        yield (
            "Leakage is what the worst node learns, as a share of the matrix's entropy and of its pattern of "
            "non-zeros, if entries are independent and non-zeros uniform."
        )
    yield "Packed also shows its compressed size, which tells roughly how many non-zeros there are."
    if subject.source is None:
        yield (
            "Non-zeros are taken to be spread evenly"
            + ("" if subject.dtype.kind == "b" else ", and their values not to compress")
            + ". Packed is smaller on most real data: give the matrix itself to measure it."
        )
