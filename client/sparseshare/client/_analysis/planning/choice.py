"""`plan`: which policies to compare, which of them meet the request, and which to recommend."""

import numbers
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sparseshare.client._analysis.planning.options import Option, decoy_sweep, evaluate, most_decoys
from sparseshare.client._analysis.planning.result import Plan
from sparseshare.client._analysis.planning.subject import subject_of
from sparseshare.core.compute.domain import check_computable
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.subject import Subject
from sparseshare.core.policy import Policy
from sparseshare.core.schemes.interface import Purpose
from sparseshare.core.schemes.registry import SCHEMES, placement_for, scheme_of
from sparseshare.core.schemes.sparse.laws import DEFAULT_DECOYS
from sparseshare.core.util.display import percent
from sparseshare.core.util.sizes import format_size, parse_size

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
            "not proved": self.max_leakage == 0 and not option.privacy.is_proved,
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

    `max_leakage` is the fraction of the matrix's entropy that one node may learn, and `max_bytes` what one
    node may store: a number, or a size such as "500MB".
    """
    subject = subject_of(matrix, shape, density, dtype)
    checked = Policy(compute=compute, max_leakage=max_leakage)
    request = _Request(checked.compute, checked.max_leakage, _byte_budget(max_bytes))
    if not isinstance(nodes, numbers.Integral):
        raise InvalidInputError(f"nodes must be an integer, not {nodes!r}")
    nodes = int(nodes)
    plain, left_out = _plain_policies(nodes, stragglers, colluders, compute)
    if compute:
        check_computable(subject.shape, subject.dtype)
    listed = [option for policy in plain for option in _options(subject, policy, nodes, request)]
    options = list({option.policy: request.judged(option) for option in listed}.values())
    traded = [policy for policy in plain if scheme_of(policy).purpose is Purpose.TRADE_OFF]
    curve = decoy_sweep(subject, traded[0], nodes) if traded else ()
    best = _choose(options, request)
    return Plan(
        shape=subject.shape,
        dtype=subject.dtype.name,
        nonzeros=subject.nonzeros,
        nodes=nodes,
        stragglers=placement_for(best.policy if best else plain[-1], nodes).stragglers,
        options=tuple(options),
        recommended=best,
        advice=tuple(_advice(best, options, request)),
        assumptions=(*left_out, *_assumptions(subject, options)),
        _curve=curve,
    )


def _plain_policies(
    nodes: int, stragglers: int | None, colluders: int, compute: bool
) -> tuple[list[Policy], list[str]]:
    """One for each scheme that suits the cluster, and why the others are left out."""
    policies, refusals = [], {}
    for name, scheme in SCHEMES.items():
        try:
            policy = Policy(
                scheme=name, stragglers=stragglers, colluders=colluders, compute=compute and scheme.computes
            )
            scheme.placement(policy, nodes)
        except InvalidInputError as error:
            refusals[name] = error
        else:
            policies.append(policy)
    if not policies:
        raise next(reversed(refusals.values()))
    if compute and not any(policy.compute for policy in policies):
        causes = "; ".join(str(error) for name, error in refusals.items() if SCHEMES[name].computes)
        raise InvalidInputError(f"no scheme that lets nodes compute will do: {causes}")
    return policies, [f"The {name} scheme is left out: {error}." for name, error in refusals.items()]


def _options(subject: Subject, plain: Policy, nodes: int, request: _Request) -> list[Option]:
    policies = scheme_of(plain).alternatives(plain, subject, request.max_leakage)
    options = [evaluate(subject, policy, nodes) for policy in policies]
    if request.max_bytes is not None and scheme_of(plain).purpose is Purpose.TRADE_OFF:
        options.append(most_decoys(subject, plain, nodes, request.max_bytes))
    return sorted(options, key=lambda option: option.node_bytes)


def _meant_for(purpose: Purpose, options: Iterable[Option]) -> Option | None:
    """The smallest."""
    suited = (option for option in options if scheme_of(option.policy).purpose is purpose)
    return min(suited, key=lambda option: option.node_bytes, default=None)


def _byte_budget(max_bytes: float | str | None) -> float | None:
    budget = parse_size(max_bytes) if isinstance(max_bytes, str) else max_bytes
    if budget is None:
        return None
    if isinstance(budget, bool) or not isinstance(budget, numbers.Real) or not float(budget) > 0:
        raise InvalidInputError(f"max_bytes must be a positive number or a size, not {max_bytes!r}")
    return float(budget)


def _choose(options: Sequence[Option], request: _Request) -> Option | None:
    """Never the optimal pad, whose clear values real data gives away."""
    fitting = [option for option in options if not option.obstacles and option.policy.pad == "masked"]
    if best := _meant_for(Purpose.STORAGE, fitting) or _meant_for(Purpose.COMPUTING, fitting):
        return best
    if request.max_bytes is not None:
        return min(fitting, key=lambda o: (o.privacy.relative_leakage, o.node_bytes), default=None)
    if request.max_leakage is not None:
        return min(fitting, key=lambda option: option.node_bytes, default=None)
    return min(fitting, key=lambda o: (o.policy.decoys != DEFAULT_DECOYS, o.node_bytes), default=None)


def _advice(best: Option | None, options: Sequence[Option], request: _Request) -> Iterator[str]:
    if best is None:
        yield _shortfall(options, request)
    elif scheme_of(best.policy).purpose is Purpose.STORAGE:
        yield from _storage_advice(best, options)
    elif scheme_of(best.policy).purpose is Purpose.COMPUTING:
        yield (
            f"{best.policy.scheme.title()} is the better choice for computing: it leaks "
            f"{scheme_of(best.policy).leaks}, and takes {format_size(best.node_bytes)} a node."
        )
        yield "Strong structure can show through that pattern: run `sparseshare audit` on your matrix."
    else:
        yield from _sparse_advice(best, request)
    if smallest := _meant_for(Purpose.STORAGE, (o for o in options if o.obstacles == ("cannot compute",))):
        scheme = scheme_of(smallest.policy)
        yield (
            f"If nodes need not compute, {scheme.name} is the better choice: it leaks {scheme.leaks}, and "
            f"takes {format_size(smallest.node_bytes)} a node."
        )


def _storage_advice(best: Option, options: Sequence[Option]) -> Iterator[str]:
    scheme = scheme_of(best.policy)
    usual = next((option for option in options if option.policy.decoys == DEFAULT_DECOYS), None)
    against = f", against {format_size(usual.node_bytes)} with the default policy" if usual else ""
    yield (
        f"{scheme.name.title()} is the better choice for storage alone: it leaks {scheme.leaks}, and "
        f"takes {format_size(best.node_bytes)} a node{against}."
    )
    computing = [option for option in options if option.policy.compute]
    if other := _meant_for(Purpose.COMPUTING, computing) or _meant_for(Purpose.TRADE_OFF, computing):
        yield f"If nodes must multiply by the matrix (compute=True), choose the {other.policy.scheme} scheme."


def _sparse_advice(best: Option, request: _Request) -> Iterator[str]:
    if request.max_bytes is not None:
        reason = "it leaks least within the storage budget"
    elif request.max_leakage is not None:
        reason = f"it is the smallest that leaks at most {percent(request.max_leakage)}"
    else:
        reason = "give a leakage or storage budget to set the number of decoys"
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
    remedies = "more nodes, fewer stragglers"
    if request.max_leakage is not None:
        remedies += ", more leakage"
    return f"No policy fits: this takes at least {least} a node. Try {remedies} or a larger budget."


def _assumptions(subject: Subject, options: Sequence[Option]) -> Iterator[str]:
    if _meant_for(Purpose.TRADE_OFF, options):
        yield (
            "Leakage is what the worst node learns, as a fraction of the matrix's entropy and of its pattern "
            "of non-zeros, if entries are independent and non-zeros uniform."
        )
    if computing := _meant_for(Purpose.COMPUTING, options):
        yield (
            f"That {computing.policy.scheme} hides the pattern is measured, and not proved. Its figures are "
            "for one segment: an iterator makes many, and each costs products a vector of its own."
        )
    yield "Packed also shows its compressed size, which tells roughly how many non-zeros there are."
    if subject.source is None:
        yield (
            "Non-zeros are taken to be spread evenly"
            + ("" if subject.dtype.kind == "b" else ", and their values not to compress")
            + ". Packed is smaller on most real data: give the matrix itself to measure it."
        )
