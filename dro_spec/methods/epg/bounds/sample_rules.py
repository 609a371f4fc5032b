"""One sparse decision rule for each sample, anchored there, for a given decision and given prices."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from dro_spec.arrays import Floats, with_one
from dro_spec.certificate import FeasibleRule
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import CLOSABLE_GAP
from dro_spec.core.tuning import bounds as tuning
from dro_spec.methods.decision_rules.growth import GrowingRule
from dro_spec.methods.decision_rules.moves import Moves
from dro_spec.methods.decision_rules.probing import Probe
from dro_spec.methods.decision_rules.problem import RuleProblem
from dro_spec.methods.epg.bounds.interface import Bound, BoundResult, SearchState
from dro_spec.methods.epg.bounds.valuation import bound_of_rules
from dro_spec.methods.epg.decomposition import Decomposition
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.methods.epg.subproblem.samples import SampleSolver
from dro_spec.methods.settings import Settings
from dro_spec.model.safe_rules import RuleChecker
from dro_spec.solvers.waiting import in_parallel


class SampleRules(Bound):
    """After a pass over all samples, it grows the rules of those that cost too much."""

    doing = "fitting a rule to each sample"
    needs_good_candidate = True
    _search_state: SearchState | None = None
    _prices: Floats | None = None  # the best for the rules of the last pass
    _upper = math.inf
    _probed_at: Floats = np.full(1, np.nan)  # the values of the integers at the last probing

    def __init__(self, problem: Decomposition, parts: Sequence[Part], settings: Settings) -> None:
        super().__init__(problem, parts, settings)
        self._growing: dict[int, GrowingRule] = {}
        self._found: dict[int, FeasibleRule] = {}
        self._waiting: list[int] = []  # the samples for the next pass with the same candidate

    def applies(self) -> bool:
        return self.problem.dual.reaches_support and len(self.problem.dual.centres) > 1

    @cached_property
    def _probe(self) -> Probe:
        return Probe(self.problem.whole, self.settings.backend)

    @cached_property
    def _solver(self) -> SampleSolver:
        return SampleSolver(self.problem.whole, self.problem.dual.centres, self.settings.alone)

    def _due(self, search_state: SearchState) -> Sequence[int]:
        return self._waiting if search_state is self._search_state else range(len(self.problem.dual.centres))

    def expected_work(self, search_state: SearchState) -> float:
        if not search_state.admissible or not (due := self._due(search_state)):
            return math.inf
        if not self._growing:
            return tuning.SAMPLE_PROBING_WORK + len(due) * (
                0.01 + len(self.problem.whole.inputs) * self.problem.whole.work / 2
            )
        return sum(self._growing[index].expected_work for index in due) / 2

    def find(self, search_state: SearchState, deadline: Deadline) -> BoundResult | None:
        problem, centres, due = self.problem, self.problem.dual.centres, list(self._due(search_state))
        if search_state is not self._search_state:
            self._search_state = search_state
            self._prices = search_state.prices
            self._upper = math.inf
            self._found = {}
        decision, prices, self._waiting = search_state.first_stage, self._prices, []
        assert prices is not None

        def rule_problem(index: int) -> RuleProblem:
            moves = Moves.of(centres[index], problem.whole.support)
            return RuleProblem.at(decision, prices, problem.whole, moves, problem.dual)

        if not np.array_equal(self._probed_at, integers := search_state.first_stage[problem.form.integer]):
            self._probed_at = integers
            ends = search_state.points[::-1][np.arange(len(centres)) % len(search_state.points)]
            self._probe.observe(search_state.first_stage, centres, ends, tuning.SAMPLE_PROBING_WORK, deadline)
            earlier = self._growing
            self._growing = {
                index: self._probe.rule(rule_problem(index), earlier.get(index)) for index in due
            }
        # Where the rules are likely to close the gap, they also take the search's core.
        threads = max(1, self.settings.usable_threads - (self.settings.gap < CLOSABLE_GAP))
        in_parallel([partial(self._fit, index, rule_problem, deadline) for index in due], threads)
        if len(self._found) < len(centres):
            return None
        judge = RuleChecker(problem.whole, search_state.first_stage, self.settings.backend, deadline)
        rules = [self._found[index] for index in range(len(centres))]
        result = bound_of_rules(problem, judge, rules, np.arange(len(centres)), prices)
        if self._upper - result.upper > tuning.LEAST_PASS_GAIN * (result.upper - search_state.estimate):
            self._plan(result, judge, search_state, rule_problem, deadline)
        self._upper = min(self._upper, result.upper)
        return result

    def _plan(
        self,
        result: BoundResult,
        judge: RuleChecker,
        search_state: SearchState,
        rule_problem: Callable[[int], RuleProblem],
        deadline: Deadline,
    ) -> None:
        """Grow the rules whose level is well above the cost at their own sample."""
        assert result.upper_proof is not None
        dual = self.problem.dual
        terms = self.problem.whole.terms_at(search_state.first_stage)
        self._prices = result.upper_proof.prices
        every = np.arange(len(dual.centres))
        pieces = self._solver.solve(terms, dual.centres, every, deadline).functions(terms)
        least = (pieces * with_one(dual.centres)).sum(axis=1)
        costs = judge.costs_by_centre(result.upper_proof.rules, every, dual.centres)
        # The master's prices also reveal a rule whose cost is too steep.
        excess = judge.levels(costs, dual.centres, dual, search_state.prices, on_box=True) - least
        costly = np.flatnonzero(excess > self.settings.allowance(result.upper, result.upper) / 4).tolist()
        self._waiting = [index for index in costly if self._growing[index].grow(rule_problem(index))]

    def _fit(self, index: int, rule_problem: Callable[[int], RuleProblem], deadline: Deadline) -> None:
        rule, of_sample = self._growing[index], rule_problem(index)
        for _ in range(tuning.RULE_TRIES):
            if fitted := rule.step(of_sample, self.settings.backend, deadline):
                self._found[index] = fitted.rule
            if fitted or rule.exhausted:
                break
