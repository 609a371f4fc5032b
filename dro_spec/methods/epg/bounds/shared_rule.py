"""One sparse decision rule for all the support. It also optimises the continuous first-stage variables."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import LOOSE_GAP
from dro_spec.core.tuning import bounds as tuning
from dro_spec.methods.decision_rules.growth import GrowingRule
from dro_spec.methods.decision_rules.moves import Moves
from dro_spec.methods.decision_rules.problem import Pattern, RuleProblem
from dro_spec.methods.epg.bounds.interface import BoundResult, SearchState
from dro_spec.methods.epg.bounds.valuation import RuleBound
from dro_spec.model.safe_rules import RuleChecker


class SharedRule(RuleBound):
    """The steps are a constant reaction, a rule with the probed terms, and ever larger rules.

    The integers are those of the search, and are freed only if no rule is feasible with them.
    """

    doing = "fitting a decision rule"
    _rule: GrowingRule | None = None
    _constant_works: bool | None = None
    _constant_at: Floats = np.full(1, np.nan)  # the integers at which each was last fitted
    _grown_at: Floats = np.full(1, np.nan)
    _succeeded = _integers_freed = False

    def applies(self) -> bool:
        return self.problem.dual.reaches_support

    @cached_property
    def _moves(self) -> Moves:
        """A single centre is the anchor. Otherwise it is the corner that leaves the rows the most slack."""
        dual, support = self.problem.dual, self.problem.whole.support
        if len(dual.centres) == 1 and len(dual.price_cost):
            return Moves.of(dual.centres[0], support)
        corner = np.where(np.ones(len(support.h)) @ support.matrix < 0, support.upper, support.lower)
        return Moves.of(corner, support)

    def _integers(self, search_state: SearchState) -> Floats:
        return np.round(search_state.first_stage[self.problem.form.integer])

    def _next(self, search_state: SearchState) -> str | None:
        integers = self._integers(search_state)
        if not search_state.integral:
            return None
        if self._constant_works is None or (
            self._constant_works and not self._succeeded and not np.array_equal(integers, self._constant_at)
        ):
            return "constant"
        if self._rule is None or not np.array_equal(integers, self._grown_at):
            return "probe"
        if not self._rule.exhausted:
            return "grow"
        return "free" if len(integers) and not self._succeeded and not self._integers_freed else None

    def expected_work(self, search_state: SearchState) -> float:
        recourse, step = self.problem.whole, self._next(search_state)
        if step is None:
            return math.inf
        if step == "constant":
            return 0.01 + 20 * recourse.work
        fitting = self._rule.expected_work if self._rule else 0.05
        if step == "probe":
            return fitting + (tuning.PROBING_WORK + 2 * len(self._moves) * recourse.work)
        return fitting * (tuning.FREE_INTEGERS_WORK if step == "free" else 1)

    def find(self, search_state: SearchState, deadline: Deadline) -> BoundResult | None:
        step, integers = self._next(search_state), self._integers(search_state)
        backend = self.settings.backend
        rule_problem = self._rule_problem(None if step == "free" else integers)
        if step == "constant":
            self._constant_at = integers
            constants = rule_problem.allowed & (np.arange(rule_problem.terms.shape[0]) == 0)
            pattern = Pattern(constants, np.ones(rule_problem.recourse.limits.shape[0], bool))
            fitted = GrowingRule(pattern, np.zeros(len(constants))).step(rule_problem, backend, deadline)
            self._constant_works = fitted is not None
            if len(self.problem.dual.centres) > 1:  # one rule for many samples is needed only if others fail
                self.work_weight = tuning.POOR_BOUND_WEIGHT
        else:
            self._integers_freed |= step == "free"
            if step == "probe":
                self._grown_at, ends = integers, search_state.points
                self._probe.observe(
                    search_state.first_stage, self._moves.anchor, ends, tuning.PROBING_WORK, deadline
                )
                self._rule = self._probe.rule(rule_problem)
            assert self._rule is not None
            fitted = self._rule.step(rule_problem, backend, deadline, LOOSE_GAP * abs(search_state.estimate))
            if fitted is not None:
                self._rule.grow(rule_problem)
        if fitted is None:
            return None
        self._succeeded = True
        judge = RuleChecker(self.problem.whole, fitted.first_stage, backend, deadline)
        owners = np.zeros(len(self.problem.dual.centres), int)
        return self._bound_of_rules(judge, [fitted.rule], owners, fitted.prices)

    def _rule_problem(self, integers: Floats | None) -> RuleProblem:
        problem, dual, form, moves = self.problem, self.problem.dual, self.problem.form, self._moves
        first, free = problem.first_stage, form.integer & (integers is None)
        if integers is not None:
            lower, upper = form.first_stage.lower.copy(), form.first_stage.upper.copy()
            lower[form.integer] = upper[form.integer] = integers
            first = replace(first, lower=lower, upper=upper)
        prices = dual.price_lower, np.full(len(dual.price_lower), np.inf)
        # An affine cost depends on the centres only through their mean.
        centre = dual.weights @ dual.centres
        every_move = bool(len(dual.price_cost) or not moves.support.contains(moves.anchor))
        return RuleProblem(
            first, form.first_cost, free, problem.whole, moves, dual, centre, prices, every_move
        )
