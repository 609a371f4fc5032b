"""Puts the checks together for what a method returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from dro_spec.arrays import Floats
from dro_spec.certificate import LowerBoundProof
from dro_spec.certificate.gap import allowed_gap, relative_gap
from dro_spec.checker.decision import check_decision
from dro_spec.checker.lower_bound import proven_bound
from dro_spec.checker.problem import Amount, CheckedProblem, CheckFailed, require
from dro_spec.checker.rules import cost_of_rules
from dro_spec.checker.structure import check_structure
from dro_spec.checker.substitution import check_substitution
from dro_spec.checker.upper_bound import Unfinished, UpperBound, completed, cost_under, evaluate
from dro_spec.checker.worst_case import admissible
from dro_spec.core.stopping import Stopped
from dro_spec.core.tolerances import BACKWARD, COST, ROUNDING
from dro_spec.core.tuning.checker import FEW_CORNERS, MANY_CORNERS
from dro_spec.errors import SolverError
from dro_spec.model import Outcome
from dro_spec.model.ambiguity import Distribution

_SPARE = 1e-3  # of the gap


# Bounds a decision's cost where the checker cannot, given the decision, the claim and the highest cost met.
Prover = Callable[[Floats, float, Amount], UpperBound | Unfinished]


def judge(
    problem: CheckedProblem,
    claims: Outcome,
    lower_proof: LowerBoundProof,
    gap: float,
    prover: Prover,
    restriction: CheckedProblem | None = None,
) -> Outcome:
    """The claims, with their bounds corrected where the proof differs from them by more than rounding.

    If they were found on a restriction of the problem, the upper bound is proven there, and all else on the
    problem as written. Raises Objection. A run that was stopped has no time to recover, so it only loses the
    claims that fail.
    """
    stopped = claims.status == "limit"

    @contextmanager
    def dropped_if_stopped() -> Iterator[None]:
        try:
            yield
        except (SolverError, Stopped):
            if not stopped:
                raise

    check_substitution(problem)
    outcome = Outcome(claims.status, objective_pieces=claims.objective_pieces, stopped_by=claims.stopped_by)
    proven, cost, attained = Amount(-math.inf), None, None
    if claims.worst_case is not None:
        with dropped_if_stopped():
            outcome = replace(outcome, worst_case=admissible(problem, claims.worst_case))
    if claims.first_stage is not None:
        with dropped_if_stopped():
            check_decision(problem.form, claims.first_stage)
            outcome = replace(outcome, first_stage=claims.first_stage)
    if outcome.first_stage is not None and claims.upper_bound < math.inf:
        with dropped_if_stopped():
            upper, cost, attained = _upper(
                restriction or problem, claims, outcome.first_stage, outcome.worst_case, prover
            )
            outcome = replace(outcome, upper_bound=upper, upper_proof=claims.upper_proof)
    if claims.lower_bound > -math.inf:
        with dropped_if_stopped():
            # A stopped run has no time to prove the last digits of a bound that is far from tight anyway.
            spare = _SPARE * min(claims.upper_bound - claims.lower_bound, abs(claims.lower_bound)) * stopped
            found = proven_bound(problem, lower_proof, claims.lower_bound, outcome.first_stage, spare)
            require(found.value < math.inf, "the cuts behind the bound leave no decision")
            proven = found

    terms = replace(cost or Amount(0.0, abs(proven.value)), dual_terms=proven.dual_terms)
    kept = proven.value > -math.inf and proven.value >= claims.lower_bound - terms.doubt(ROUNDING)
    lower, upper = claims.lower_bound if kept else proven.value, outcome.upper_bound
    if cost and lower > upper + terms.doubt(COST) + cost.doubt(0.0):
        if not stopped:
            raise CheckFailed("the lower bound passes the upper bound")
        lower, upper = -math.inf, math.inf
    outcome = replace(outcome, lower_bound=min(lower, upper), upper_bound=upper)
    if claims.status == "optimal":
        assert outcome.first_stage is not None and outcome.worst_case is not None
        require(math.isfinite(outcome.lower_bound), "the cuts prove no bound")
        if attained is None or restriction is not None:
            attained = cost_under(problem, outcome.first_stage, outcome.worst_case)
        check_attained(problem, attained, outcome.lower_bound)
        outcome = _closed(problem, outcome, replace(terms, value=proven.value), gap)
    return outcome


def _upper(
    problem: CheckedProblem,
    claims: Outcome,
    decision: Floats,
    worst_case: Distribution | None,
    prover: Prover,
) -> tuple[float, Amount, Amount | None]:
    """The bound, the cost behind it, and the cost under the worst case if that was worked out."""
    claimed, upper_proof, attained = claims.upper_bound, claims.upper_proof, None

    def require_within_claim(cost: Amount) -> None:
        require(
            cost.value <= claimed + cost.doubt(COST),
            f"the decision achieves {problem.shown(cost.value)}, not the claimed {problem.shown(claimed)}",
        )

    if upper_proof is not None:
        check_structure(problem, decision, upper_proof)
    if upper_proof is not None and upper_proof.explicit:
        cost = cost_of_rules(problem, decision, upper_proof)
    else:
        most = MANY_CORNERS if problem.wide and claims.status != "limit" else FEW_CORNERS
        evaluated = evaluate(problem, decision, claimed, worst_case, most)
        proof, attained = evaluated.bound, evaluated.attained
        if isinstance(proof, Unfinished):
            require_within_claim(evaluated.met)
            proof = prover(decision, max(claimed, evaluated.met.value), evaluated.met)
        cost = completed(proof)
    if abs(cost.value - claimed) <= ROUNDING * cost.terms:
        return claimed, cost, attained
    if claims.status != "approximate" and cost.by_arithmetic:
        return cost.value, cost, attained
    require_within_claim(cost)
    return max(claimed, cost.value), cost, attained


def check_attained(problem: CheckedProblem, attained: Amount, lower: float) -> None:
    """Under an optimal answer's worst case, its decision costs no less than the lower bound."""
    slack = COST * attained.terms + 2 * ROUNDING * attained.dual_terms
    require(
        attained.value >= lower - slack,
        f"the worst case costs {problem.shown(attained.value)}, short of the bounds",
    )


def _closed(problem: CheckedProblem, outcome: Outcome, proven: Amount, gap: float) -> Outcome:
    lower, upper, constant = outcome.lower_bound, outcome.upper_bound, problem.statement.constant
    if upper - lower <= allowed_gap(gap, lower, upper, constant):
        return outcome
    # Where the objective's terms cancel, as at an optimum of zero, a relative gap may be out of reach.
    left = max(relative_gap(lower, upper), relative_gap(lower + constant, upper + constant))
    require(upper - lower <= proven.doubt(BACKWARD), f"the gap cannot be closed below {left:.1e}")
    return replace(outcome, lower_bound=upper)
