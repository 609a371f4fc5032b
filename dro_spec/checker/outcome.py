"""Puts the checks together for what a method returns."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from dro_spec.ambiguity import Distribution
from dro_spec.arrays import Floats
from dro_spec.checker.cover import cost_of_cover
from dro_spec.checker.decision import check_decision
from dro_spec.checker.lower_bound import Witness, proven_bound
from dro_spec.checker.problem import Amount, CheckedProblem, Objection, require
from dro_spec.checker.structure import check_structure
from dro_spec.checker.substitution import check_substitution
from dro_spec.checker.upper_bound import FEW_CORNERS, MANY_CORNERS, Priced, price
from dro_spec.checker.worst_case import admissible
from dro_spec.deadline import OutOfTime
from dro_spec.errors import SolverError
from dro_spec.model import Outcome
from dro_spec.settings import allowed_gap, relative_gap
from dro_spec.tolerances import BACKWARD, COST, ROUNDING

_SPARE = 1e-3  # of the gap


@dataclass(frozen=True, eq=False)
class Judged:
    outcome: Outcome
    exhaustive: bool = False  # its upper bound is proven by arithmetic, and rests on no oracle


def judge(problem: CheckedProblem, claims: Outcome, witness: Witness, gap: float) -> Judged:
    """The claims, with their bounds corrected where the proof differs from them by more than rounding.

    Raises Objection. A run that was stopped has no time to recover, so it only loses the claims that fail.
    """
    stopped = claims.status == "limit"

    @contextmanager
    def dropped_if_stopped() -> Iterator[None]:
        try:
            yield
        except (SolverError, OutOfTime):
            if not stopped:
                raise

    check_substitution(problem)
    outcome, priced = Outcome(claims.status, objective_pieces=claims.objective_pieces), None
    proven = Amount(-math.inf)
    if claims.worst_case is not None:
        with dropped_if_stopped():
            outcome = replace(outcome, worst_case=admissible(problem, claims.worst_case))
    if claims.first_stage is not None:
        with dropped_if_stopped():
            check_decision(problem.form, claims.first_stage)
            outcome = replace(outcome, first_stage=claims.first_stage)
    if outcome.first_stage is not None and claims.upper_bound < math.inf:
        with dropped_if_stopped():
            found_cost = _priced(problem, claims, outcome.first_stage, outcome.worst_case)
            outcome = replace(outcome, upper_bound=_upper(problem, claims, found_cost), cover=claims.cover)
            priced = found_cost
    if claims.lower_bound > -math.inf:
        with dropped_if_stopped():
            # A stopped run has no time to prove the last digits of a bound that is far from tight anyway.
            spare = _SPARE * min(claims.upper_bound - claims.lower_bound, abs(claims.lower_bound)) * stopped
            found = proven_bound(problem, witness, claims.lower_bound, outcome.first_stage, spare)
            require(found.value < math.inf, "the cuts behind the bound leave no decision")
            proven = found

    terms = replace(priced.worst if priced else Amount(0.0, abs(proven.value)), dual_terms=proven.dual_terms)
    kept = proven.value > -math.inf and proven.value >= claims.lower_bound - terms.doubt(ROUNDING)
    lower, upper = claims.lower_bound if kept else proven.value, outcome.upper_bound
    if priced and lower > upper + terms.doubt(COST) + priced.worst.doubt(0.0):
        if not stopped:
            raise Objection("the lower bound passes the upper bound")
        lower, upper = -math.inf, math.inf
    outcome = replace(outcome, lower_bound=min(lower, upper), upper_bound=upper)
    if claims.status == "optimal":
        assert priced is not None
        outcome = _closed(problem, outcome, priced, replace(terms, value=proven.value), gap)
    return Judged(outcome, bool(priced and priced.exhaustive))


def _priced(
    problem: CheckedProblem, claims: Outcome, decision: Floats, worst_case: Distribution | None
) -> Priced:
    stopped = claims.status == "limit"
    if claims.cover is not None:
        check_structure(problem, decision, claims.cover)
    if claims.cover is None or not claims.cover.explicit:
        most = MANY_CORNERS if problem.wide and not stopped else FEW_CORNERS
        return price(problem, decision, claims.upper_bound, worst_case, most)
    attained = None if stopped else price(problem, decision, math.inf, worst_case, 0).attained
    return Priced(cost_of_cover(problem, decision, claims.cover), attained, exhaustive=True)


def _upper(problem: CheckedProblem, claims: Outcome, priced: Priced) -> float:
    claimed, cost = claims.upper_bound, priced.worst
    if abs(cost.value - claimed) <= ROUNDING * cost.terms:
        return claimed
    if claims.status != "approximate" and priced.exhaustive:
        return cost.value
    require(
        cost.value <= claimed + cost.doubt(COST),
        f"the decision achieves {problem.shown(cost.value)}, not the claimed {problem.shown(claimed)}",
    )
    return max(claimed, cost.value)


def check_attained(problem: CheckedProblem, priced: Priced, lower: float) -> Amount:
    """Under an optimal answer's worst case, its decision costs no less than the lower bound."""
    attained = priced.attained
    assert attained is not None
    slack = COST * attained.terms + 2 * ROUNDING * attained.dual_terms
    require(
        attained.value >= lower - slack,
        f"the worst case costs {problem.shown(attained.value)}, short of the bounds",
    )
    return attained


def _closed(problem: CheckedProblem, outcome: Outcome, priced: Priced, proven: Amount, gap: float) -> Outcome:
    lower, upper, constant = outcome.lower_bound, outcome.upper_bound, problem.statement.constant
    require(math.isfinite(lower), "the cuts prove no bound")
    check_attained(problem, priced, lower)
    if upper - lower <= allowed_gap(gap, lower, upper, constant):
        return outcome
    # Where the objective's terms cancel, as at an optimum of zero, a relative gap may be out of reach.
    left = max(relative_gap(lower, upper), relative_gap(lower + constant, upper + constant))
    require(upper - lower <= proven.doubt(BACKWARD), f"the gap cannot be closed below {left:.1e}")
    return replace(outcome, lower_bound=upper)
