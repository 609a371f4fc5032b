"""One sparse rule for all of the support. It brings its own decision, but for the integers."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import BACKWARD, LOOSE_GAP
from dro_spec.methods.decision_rules.growth import GrowingRule
from dro_spec.methods.decision_rules.moves import Moves
from dro_spec.methods.decision_rules.probing import Probe
from dro_spec.methods.decision_rules.setting import FirstStage, Fitted, Pattern, Setting
from dro_spec.methods.decision_rules.sparse_program import SparseProgram
from dro_spec.methods.epg.bounds.interface import Bound, BoundResult, SearchState
from dro_spec.methods.epg.bounds.valuation import distance_shares, offer_of_rules
from dro_spec.model.safe_rules import RuleCosts, RuleJudge

_PROBING = 0.1  # work


class SharedRule(Bound):
    """Its first step is a constant reaction, which for a monotone cost is that to the worst corner of the
    box."""

    doing = "fitting a decision rule"
    _rule: GrowingRule | None = None
    _constant_works: bool | None = None
    _constant_at: Floats = np.full(1, np.nan)  # the integers at which each was last fitted
    _grown_at: Floats = np.full(1, np.nan)
    _costs: RuleCosts | None = None
    _succeeded = _integers_freed = False

    @property
    def handicap(self) -> float:
        """One rule for many samples is a poor bound, and needed only where the others fail."""
        return 10.0 if len(self.problem.dual.centres) > 1 and self._constant_works is not None else 1.0

    def applies(self) -> bool:
        return self.problem.dual.reaches_support

    @cached_property
    def _moves(self) -> Moves:
        """A rule may bend only at a lone centre. Otherwise it starts from the corner that the rows like
        best."""
        dual, support = self.problem.dual, self.problem.whole.support
        if len(dual.centres) == 1 and len(dual.price_cost):
            return Moves.of(dual.centres[0], support)
        return Moves.of(
            np.where(np.ones(len(support.h)) @ support.matrix < 0, support.upper, support.lower), support
        )

    @cached_property
    def _probe(self) -> Probe:
        return Probe(self.problem.whole, self.settings.backend)

    def _integers(self, search_state: SearchState) -> Floats:
        return np.round(search_state.first_stage[self.problem.form.integer])

    def _next(self, search_state: SearchState) -> str | None:
        integers = self._integers(search_state)
        if not search_state.admissible:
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
        return fitting * (5 if step == "free" else 1) + (step == "probe") * (
            _PROBING + 2 * len(self._moves) * recourse.work
        )

    def find(self, search_state: SearchState, deadline: Deadline) -> BoundResult | None:
        step, integers, backend = (
            self._next(search_state),
            self._integers(search_state),
            self.settings.backend,
        )
        setting = self._setting(None if step == "free" else integers)
        if step == "constant":
            self._constant_at = integers
            fitted = self._fit_constant(setting, deadline)
            self._constant_works = fitted is not None
        else:
            self._integers_freed |= step == "free"
            if step == "probe":
                self._grown_at, ends = integers, search_state.points
                self._probe.look(
                    search_state.first_stage,
                    np.tile(self._moves.anchor, (len(ends), 1)),
                    ends,
                    _PROBING,
                    deadline,
                )
                self._rule = GrowingRule(self._probe.pattern(setting), self._probe.promise, self._rule)
            assert self._rule is not None
            fitted = self._rule.step(setting, backend, deadline, LOOSE_GAP * abs(search_state.estimate))
            if fitted is not None:
                self._rule.grow(setting)
        if fitted is None:
            return None
        self._succeeded = True
        problem, judge = self.problem, RuleJudge(self.problem.whole, fitted.first_stage, backend, deadline)
        self._costs = judge.costs(fitted.rule, setting.centre[None]) if step != "constant" else None
        owners = np.zeros(len(problem.dual.centres), int)
        return offer_of_rules(problem, judge, [fitted.rule], owners, fitted.prices)

    def _fit_constant(self, setting: Setting, deadline: Deadline) -> Fitted | None:
        chosen = setting.allowed & (np.arange(setting.terms.shape[0]) == 0)
        program = SparseProgram(setting, Pattern(chosen, np.ones(setting.recourse.limits.shape[0], bool)))
        fitted = program.solve(self.settings.backend, deadline)
        if not isinstance(fitted, Fitted):
            return None
        judge = RuleJudge(setting.recourse, fitted.first_stage, self.settings.backend, deadline)
        return None if judge.broken(fitted.rule, BACKWARD).any() else fitted

    def _setting(self, integers: Floats | None) -> Setting:
        problem, dual, form, moves = self.problem, self.problem.dual, self.problem.form, self._moves
        first = FirstStage(problem.first_stage, form.first_cost, form.integer)
        if integers is not None:
            lower, upper = form.first_stage.lower.copy(), form.first_stage.upper.copy()
            lower[form.integer] = upper[form.integer] = integers
            first = FirstStage(
                replace(first.system, lower=lower, upper=upper), first.cost, np.zeros(len(lower), bool)
            )
        prices = dual.price_lower, np.full(len(dual.price_lower), np.inf)
        # An affine cost depends on the centres only through their mean.
        centre = dual.weights @ dual.centres
        every_move = bool(len(dual.price_cost) or not moves.support.contains(moves.anchor))
        return Setting(
            first,
            problem.whole,
            moves,
            every_move,
            dual,
            centre,
            prices,
            distance_shares(problem, self._costs),
        )
