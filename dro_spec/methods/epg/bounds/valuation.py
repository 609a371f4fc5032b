"""The proven worst-case cost of a decision under decision rules that are known to be feasible."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dro_spec.arrays import Floats, Indices, with_one
from dro_spec.certificate import FeasibleRule, ProofMethod, UpperBoundProof
from dro_spec.core.tuning import bounds as tuning
from dro_spec.methods.epg.bounds.interface import BoundResult
from dro_spec.methods.epg.decomposition import Decomposition
from dro_spec.model.safe_rules import RuleChecker, RuleCosts

_PROOF_METHOD = ProofMethod("rule", "a decision rule that gives a feasible reaction to every outcome")


def bound_of_rules(
    problem: Decomposition,
    judge: RuleChecker,
    rules: Sequence[FeasibleRule],
    rule_of_centre: Indices,
    prices: Floats,
) -> BoundResult:
    costs = judge.costs_by_centre(rules, rule_of_centre, problem.dual.centres)
    proof = UpperBoundProof(prices, (_PROOF_METHOD,), tuple(rules), rule_of_centre)
    return bound_of_costs(problem, judge, costs, proof)


def bound_of_costs(
    problem: Decomposition, judge: RuleChecker, costs: RuleCosts, upper_proof: UpperBoundProof
) -> BoundResult:
    """If the only price is that of distance, it is optimised for these costs."""
    dual, centres, prices = problem.dual, problem.dual.centres, upper_proof.prices

    def cost(prices: Floats, on_box: bool) -> float:
        levels = judge.levels(costs, centres, dual, prices, on_box)
        return float(dual.price_cost @ prices + dual.weights @ levels)

    choices = [prices]
    if dual.distance and len(prices) == 1:
        steepest = (np.maximum(costs.rates.max(axis=0), 0.0) / dual.distance.metric).sum(axis=1).max()
        choices.append(np.array([_lowest(lambda price: cost(np.array([price]), True), steepest)]))
    upper, best = min((cost(choice, False), place) for place, choice in enumerate(choices))
    upper += float(problem.form.first_cost @ with_one(judge.first_stage))
    return BoundResult(judge.first_stage, upper, upper_proof=replace(upper_proof, prices=choices[best]))


def _lowest(convex: Callable[[float], float], high: float) -> float:
    """Minimise by golden section. The answer errs on the high side, where the cost rises more slowly."""
    ratio, low = (np.sqrt(5) - 1) / 2, 0.0
    inner = [high - ratio * high, ratio * high]
    values = list(map(convex, inner))
    for _ in range(tuning.GOLDEN_SECTION_STEPS):
        if values[0] < values[1]:
            high, inner = inner[1], [inner[1] - ratio * (inner[1] - low), inner[0]]
            values = [convex(inner[0]), values[0]]
        else:
            low, inner = inner[0], [inner[1], inner[0] + ratio * (high - inner[0])]
            values = [values[1], convex(inner[1])]
    return float(high)
