"""The paper's convex program over all q^2 pad probabilities, for any distribution of values."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import rel_entr

from sparseshare.core.errors import InvalidInputError, SparseShareError
from sparseshare.core.theory.laws import as_fraction, optimize
from sparseshare.core.util.extras import require

Floats = NDArray[np.float64]

MAX_FIELD_SIZE = 64
_TOLERANCE = 1e-11
_MOST_DRIFT = 1e-6


@dataclass(frozen=True, eq=False)
class GeneralLaw:
    """A pad law over the integers modulo q. Leakage is per entry, in q-ary symbols."""

    distribution: Floats
    """P(A = a)."""
    pad: Floats
    """P(R = r | A = a), at [a, r]."""

    @property
    def padded(self) -> Floats:
        """P(A + R = b | A = a), at [a, b]."""
        return self.pad[_pad_of_sum(len(self.pad))]

    @property
    def pad_sparsity(self) -> float:
        return float(self.distribution @ self.pad[:, 0])

    @property
    def padded_sparsity(self) -> float:
        return float(self.distribution @ self.padded[:, 0])

    @property
    def pad_leakage(self) -> float:
        """I(A; R)."""
        return self._leakage(self.pad)

    @property
    def padded_leakage(self) -> float:
        """I(A; A+R)."""
        return self._leakage(self.padded)

    def _leakage(self, share: Floats) -> float:
        joint = self.distribution[:, None] * share
        nats = rel_entr(joint, np.outer(self.distribution, joint.sum(axis=0))).sum()
        return max(float(nats) / math.log(len(share)), 0.0)


def optimize_general(distribution: ArrayLike, pad_sparsity: float, padded_sparsity: float) -> GeneralLaw:
    """The law of least total leakage among all laws, where `distribution[a]` is P(A = a)."""
    prior = _check_distribution(distribution)
    q = len(prior)
    targets = (
        float(as_fraction("pad_sparsity", pad_sparsity)),
        float(as_fraction("padded_sparsity", padded_sparsity)),
    )
    # The feasible targets depend on P(A = 0) alone, so Theorem 1 refuses the same ones.
    pad_target, padded_target = targets
    optimize(q, float(prior[0]), pad_target, padded_target)
    prior = prior / prior.sum()
    occurring = np.flatnonzero(prior)
    pad = np.full((q, q), 1 / q)
    solved = np.maximum(_solve(prior[occurring], occurring, q, targets), 0)
    pad[occurring] = solved / solved.sum(axis=1, keepdims=True)
    law = GeneralLaw(prior, pad)
    if not np.allclose((law.pad_sparsity, law.padded_sparsity), targets, rtol=0, atol=_MOST_DRIFT):
        raise SparseShareError(
            "the convex solver missed the share sparsities: move them off the range's edge"
        )
    return law


def _solve(prior: Floats, values: NDArray[np.intp], q: int, targets: tuple[float, float]) -> Any:
    cvxpy = require("cvxpy", "convex")
    pad = cvxpy.Variable((len(values), q), nonneg=True)
    padded = pad[np.arange(len(values))[:, None], _pad_of_sum(q)[1][values]]
    constraints, nats = [cvxpy.sum(pad, axis=1) == 1], 0
    for share, target in zip((pad, padded), targets, strict=True):
        # A marginal that is a variable of its own keeps the constraint matrix sparse.
        marginal = cvxpy.Variable((1, q))
        constraints += [marginal == prior[None, :] @ share, marginal[0, 0] == target]
        nats += cvxpy.sum(prior @ cvxpy.rel_entr(share, np.ones((len(values), 1)) @ marginal))
    problem = cvxpy.Problem(cvxpy.Minimize(nats), constraints)
    # Short steps keep the solver away from the cones' walls, where it stalls.
    for step in (0.9, 0.7, 0.5):
        try:
            with warnings.catch_warnings():
                # "Inaccurate" means within the reduced tolerances, which are set tightly enough.
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver="CLARABEL", max_step_fraction=step, max_iter=500, **_tolerances())
        except cvxpy.SolverError:
            continue
        if problem.status in ("optimal", "optimal_inaccurate"):
            return pad.value
    raise SparseShareError("the convex solver did not converge: merge very rare values, or move the targets")


def _tolerances() -> dict[str, float]:
    names = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
    return dict.fromkeys(names, _TOLERANCE) | {f"reduced_{name}": _MOST_DRIFT / 10 for name in names}


def _pad_of_sum(q: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Indices that take a table at [a, r] to one at [a, a + r]."""
    values = np.arange(q)[:, None]
    return values, (np.arange(q) - values) % q


def _check_distribution(distribution: ArrayLike) -> Floats:
    try:
        prior = np.array(distribution, np.float64)
    except (TypeError, ValueError):
        raise InvalidInputError("distribution must be a sequence of probabilities") from None
    if prior.ndim != 1 or not 2 <= len(prior) <= MAX_FIELD_SIZE:
        raise InvalidInputError(
            f"distribution must list 2 to {MAX_FIELD_SIZE} probabilities, not have shape {prior.shape}"
        )
    if not (prior >= 0).all() or not abs(prior.sum() - 1) <= 1e-9:
        raise InvalidInputError("distribution must hold probabilities that are at least 0 and sum to 1")
    return prior
