"""The proven worst-case cost of a decision under decision rules that are known to be feasible."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dro_spec.arrays import Floats, Indices, with_one
from dro_spec.certificate import FeasibleRule, ProofMethod, UpperBoundProof
from dro_spec.core.deadline import Deadline
from dro_spec.core.tuning import bounds as tuning
from dro_spec.methods.decision_rules.probing import Probe
from dro_spec.methods.epg.bounds.interface import Bound, BoundResult
from dro_spec.methods.epg.subproblem.samples import SampleSolver
from dro_spec.model.safe_rules import RuleChecker, RuleCosts

_PROOF_METHOD = ProofMethod("rule", "a decision rule that gives a feasible reaction to every outcome")


class RuleBound(Bound):
    """A bound that finds a feasible reaction to every outcome, and evaluates its worst-case cost."""

    @cached_property
    def _probe(self) -> Probe:
        return Probe(self.problem.whole, self.settings.backend)

    @cached_property
    def _solver(self) -> SampleSolver:
        return SampleSolver(self.problem.whole, self.problem.dual.centres, self.settings.alone)

    def _costs_at_centres(self, decision: Floats, deadline: Deadline) -> Floats:
        """The least cost of a reaction at each centre, or infinity where there is none."""
        terms, centres = self.problem.whole.terms_at(decision), self.problem.dual.centres
        duals = self._solver.solve(terms, centres, np.arange(len(centres)), deadline)
        return np.where(duals.is_vertex, (duals.functions(terms) * with_one(centres)).sum(axis=1), np.inf)

    def _bound_of_rules(
        self, judge: RuleChecker, rules: Sequence[FeasibleRule], rule_of_centre: Indices, prices: Floats
    ) -> BoundResult:
        costs = judge.costs_by_centre(rules, rule_of_centre, self.problem.dual.centres)
        proof = UpperBoundProof(prices, (_PROOF_METHOD,), tuple(rules), rule_of_centre)
        return self._bound_of_costs(judge, costs, proof)

    def _bound_of_costs(self, judge: RuleChecker, costs: RuleCosts, proof: UpperBoundProof) -> BoundResult:
        """If the only price is that of distance, it is optimised for these costs."""
        dual, choices = self.problem.dual, [proof.prices]

        def cost(prices: Floats, on_box: bool) -> float:
            levels = judge.levels(costs, dual.centres, dual, prices, on_box)
            return float(dual.price_cost @ prices + dual.weights @ levels)

        if dual.distance and len(proof.prices) == 1:
            steepest = (np.maximum(costs.rates.max(axis=0), 0.0) / dual.distance.metric).sum(axis=1).max()
            choices.append(np.array([_lowest(lambda price: cost(np.array([price]), True), steepest)]))
        upper, best = min((cost(choice, False), place) for place, choice in enumerate(choices))
        upper += float(self.problem.form.first_cost @ with_one(judge.first_stage))
        return BoundResult(judge.first_stage, upper, upper_proof=replace(proof, prices=choices[best]))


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
