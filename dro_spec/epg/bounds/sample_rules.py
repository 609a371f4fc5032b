"""A sparse rule for each sample, which starts at that sample, for a decision and a price that are given."""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.deadline import Deadline
from dro_spec.decision_rules.growth import GrowingRule
from dro_spec.decision_rules.moves import Moves
from dro_spec.decision_rules.probing import Probe
from dro_spec.decision_rules.sparse_program import Setting
from dro_spec.epg.bounds.interface import Bound, Offer, Situation
from dro_spec.epg.bounds.valuation import distance_shares, offer_of
from dro_spec.model.safe_rules import RuleJudge
from dro_spec.policy.parts import SafeRule
from dro_spec.solvers.waiting import side_by_side

_PROBING = 0.5  # work
_MOST_TRIES = 5  # at a feasible rule for one sample, in one pass
_LEAST_GAIN = 0.1  # of the gap between a pass's bound and its decision's estimate


class SampleRules(Bound):
    doing = "fitting a rule to each sample"
    _rules: list[GrowingRule] | None = None
    _situation: Situation | None = None
    _prices: Floats | None = None  # those that suited the last pass
    _upper, _stalled = math.inf, False

    def applies(self) -> bool:
        return self.problem.dual.reaches_support and len(self.problem.dual.centres) > 1

    @cached_property
    def _probe(self) -> Probe:
        return Probe(self.problem.whole, self.settings.backend)

    def expected_work(self, situation: Situation) -> float:
        if not situation.admissible or (situation is self._situation and self._stalled):
            return math.inf
        recourse = self.problem.whole
        if self._rules is None:
            return _PROBING + len(self.problem.dual.centres) * (0.01 + len(recourse.inputs) * recourse.work)
        return sum(rule.expected_work for rule in self._rules)

    def find(self, situation: Situation, deadline: Deadline) -> Offer | None:
        problem, centres = self.problem, self.problem.dual.centres
        if situation is not self._situation:
            self._prices, self._upper = situation.prices, math.inf
        form, prices = problem.form.with_decision(situation.first_stage), self._prices
        assert prices is not None
        shares, support, integer = distance_shares(problem, None), problem.whole.support, problem.form.integer
        settings = [
            Setting(
                form,
                problem.whole,
                Moves.of(centre, support),
                False,
                problem.dual,
                centre,
                (prices, prices),
                shares,
            )
            for centre in centres
        ]
        if self._situation is None or not np.array_equal(
            situation.first_stage[integer], self._situation.first_stage[integer]
        ):
            ends = situation.points[::-1][np.arange(len(centres)) % len(situation.points)]
            self._probe.look(situation.first_stage, centres, ends, _PROBING, deadline)
            self._rules = [
                GrowingRule(self._probe.pattern(setting), self._probe.promise) for setting in settings
            ]
        self._situation, self._stalled = situation, True
        found: list[SafeRule | None] = [None] * len(centres)
        waiting = list(range(len(centres)))
        side_by_side([partial(self._fit, settings, waiting, found, deadline)] * self.settings.usable_threads)
        rules = [rule for rule in found if rule is not None]
        if len(rules) < len(centres):
            return None
        judge = RuleJudge(problem.whole, situation.first_stage, self.settings.backend, deadline)
        offer = offer_of(problem, judge, rules, np.arange(len(centres)), prices)
        assert offer.cover is not None
        self._stalled = self._upper - offer.upper <= _LEAST_GAIN * (offer.upper - situation.estimate)
        self._prices, self._upper = offer.cover.prices, min(self._upper, offer.upper)
        return offer

    def _fit(
        self, settings: list[Setting], waiting: list[int], found: list[SafeRule | None], deadline: Deadline
    ) -> None:
        """Takes samples until none is waiting."""
        assert self._rules is not None
        while waiting:
            try:
                index = waiting.pop()
            except IndexError:  # another thread took the last
                return
            for _ in range(_MOST_TRIES):
                if fitted := self._rules[index].step(settings[index], self.settings.backend, deadline):
                    found[index] = fitted.rule
                if fitted or self._rules[index].exhausted:
                    break
