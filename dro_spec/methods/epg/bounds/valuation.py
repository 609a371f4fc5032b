"""What a decision is proven to cost under rules that are known to be feasible."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dro_spec.arrays import TINY, Floats, Indices, with_one
from dro_spec.certificate import FeasibleRule, ProofMethod, UpperBoundProof
from dro_spec.methods.epg.bounds.interface import BoundResult
from dro_spec.methods.epg.decomposition import Decomposition
from dro_spec.model.safe_rules import RuleCosts, RuleJudge, separable_rates

_SEARCH_STEPS = 70
_PROOF_METHOD = ProofMethod("rule", "a decision rule that gives a feasible reaction to every outcome")


def offer_of_rules(
    problem: Decomposition,
    judge: RuleJudge,
    rules: Sequence[FeasibleRule],
    rule_of_centre: Indices,
    prices: Floats,
) -> BoundResult:
    costs = judge.costs_by_centre(rules, rule_of_centre, problem.dual.centres)
    return offer_of(
        problem, judge, costs, UpperBoundProof(prices, (_PROOF_METHOD,), tuple(rules), rule_of_centre)
    )


def offer_of(
    problem: Decomposition, judge: RuleJudge, costs: RuleCosts, upper_proof: UpperBoundProof
) -> BoundResult:
    """A lone price is chosen afresh."""
    dual, centres, prices = problem.dual, problem.dual.centres, upper_proof.prices

    def cost(prices: Floats, on_box: bool) -> float:
        return float(
            dual.price_cost @ prices + dual.weights @ judge.levels(costs, centres, dual, prices, on_box)
        )

    choices = [prices]
    if dual.distance and len(prices) == 1:
        steepest = (np.maximum(costs.rates.max(axis=0), 0.0) / dual.distance.metric).sum(axis=1).max()
        choices.append(np.array([_lowest(lambda price: cost(np.array([price]), True), steepest)]))
    upper, best = min((cost(own, False), place) for place, own in enumerate(choices))
    upper += float(problem.form.first_cost @ with_one(judge.first_stage))
    return BoundResult(judge.first_stage, upper, upper_proof=replace(upper_proof, prices=choices[best]))


def _lowest(convex: Callable[[float], float], high: float) -> float:
    """By golden section. It errs on the high side, where the cost rises more slowly."""
    ratio, low = (np.sqrt(5) - 1) / 2, 0.0
    inner = [high - ratio * high, ratio * high]
    values = list(map(convex, inner))
    for _ in range(_SEARCH_STEPS):
        if values[0] < values[1]:
            high, inner = inner[1], [inner[1] - ratio * (inner[1] - low), inner[0]]
            values = [convex(inner[0]), values[0]]
        else:
            low, inner = inner[0], [inner[1], inner[0] + ratio * (high - inner[0])]
            values = [values[1], convex(inner[1])]
    return float(high)


def distance_shares(problem: Decomposition, costs: RuleCosts | None) -> Floats:
    """Of the price of distance, for each value: as an earlier rule's slopes suggest, and else equal."""
    dual, size = problem.dual, problem.dual.centres.shape[1]
    if dual.distance is None or dual.separable:
        return np.ones(size)
    rates = np.ones((2, size)) * dual.distance.metric if costs is None else costs.rates[:, 0]
    rates = (
        np.maximum(rates, 0.0) + (0.1 * (rates / dual.distance.metric).max() + TINY) * dual.distance.metric
    )
    return (
        separable_rates(dual, np.arange(size), np.ones(len(dual.price_cost)), rates)[1] / dual.distance.metric
    )
