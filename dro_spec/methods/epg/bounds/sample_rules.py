"""A sparse rule for each sample, which starts at that sample, for a decision and a price that are given."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from dro_spec.arrays import Floats, with_one
from dro_spec.certificate import FeasibleRule
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import CLOSABLE_GAP
from dro_spec.methods.decision_rules.growth import GrowingRule
from dro_spec.methods.decision_rules.moves import Moves
from dro_spec.methods.decision_rules.probing import Probe
from dro_spec.methods.decision_rules.setting import FirstStage, Setting
from dro_spec.methods.epg.bounds.interface import Bound, BoundResult, SearchState
from dro_spec.methods.epg.bounds.valuation import distance_shares, offer_of_rules
from dro_spec.methods.epg.decomposition import Decomposition
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.methods.epg.subproblem.samples import SampleSolver
from dro_spec.methods.settings import Settings
from dro_spec.model.safe_rules import RuleJudge
from dro_spec.solvers.waiting import in_parallel

_PROBING = 0.5  # work
_MOST_TRIES = 5  # at a feasible rule for one sample, in one pass
_LEAST_GAIN = 0.1  # of the gap between a pass's bound and its decision's estimate


class SampleRules(Bound):
    """After a pass over all samples, it grows the rules of those that cost too much."""

    doing = "fitting a rule to each sample"
    wants_a_good_decision = True
    _search_state: SearchState | None = None
    _prices: Floats | None = None  # those that suited the last pass
    _upper = math.inf
    _probed_at: Floats = np.full(1, np.nan)  # the integers

    def __init__(self, problem: Decomposition, parts: Sequence[Part], settings: Settings) -> None:
        super().__init__(problem, parts, settings)
        self._growing: dict[int, GrowingRule] = {}
        self._found: dict[int, FeasibleRule] = {}
        self._waiting: list[int] = []  # for the next pass at the same situation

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
            return _PROBING + len(due) * (0.01 + len(self.problem.whole.inputs) * self.problem.whole.work / 2)
        return sum(self._growing[index].expected_work for index in due) / 2

    def find(self, search_state: SearchState, deadline: Deadline) -> BoundResult | None:
        problem, centres, due = self.problem, self.problem.dual.centres, list(self._due(search_state))
        if search_state is not self._search_state:
            self._search_state = search_state
            self._prices = search_state.prices
            self._upper = math.inf
            self._found = {}
        first, prices, self._waiting = FirstStage.fixed(search_state.first_stage), self._prices, []
        assert prices is not None
        shares, support = distance_shares(problem, None), problem.whole.support

        def setting(index: int) -> Setting:
            return Setting(
                first,
                problem.whole,
                Moves.of(centres[index], support),
                False,
                problem.dual,
                centres[index],
                (prices, prices),
                shares,
            )

        if not np.array_equal(self._probed_at, integers := search_state.first_stage[problem.form.integer]):
            self._probed_at = integers
            ends = search_state.points[::-1][np.arange(len(centres)) % len(search_state.points)]
            self._probe.look(search_state.first_stage, centres, ends, _PROBING, deadline)
            self._growing = {
                index: GrowingRule(
                    self._probe.pattern(setting(index)), self._probe.promise, self._growing.get(index)
                )
                for index in due
            }
        # Where rules may well end the search, they can have the search's own core too.
        threads = max(1, self.settings.usable_threads - (self.settings.gap < CLOSABLE_GAP))
        in_parallel([partial(self._fit, iter(due), setting, deadline)] * threads)
        if len(self._found) < len(centres):
            return None
        judge = RuleJudge(problem.whole, search_state.first_stage, self.settings.backend, deadline)
        rules = [self._found[index] for index in range(len(centres))]
        offer = offer_of_rules(problem, judge, rules, np.arange(len(centres)), prices)
        if self._upper - offer.upper > _LEAST_GAIN * (offer.upper - search_state.estimate):
            self._plan(offer, judge, search_state, setting, deadline)
        self._upper = min(self._upper, offer.upper)
        return offer

    def _plan(
        self,
        offer: BoundResult,
        judge: RuleJudge,
        search_state: SearchState,
        setting: Callable[[int], Setting],
        deadline: Deadline,
    ) -> None:
        """Grow the rules whose level is well above the cost at their own sample."""
        assert offer.upper_proof is not None
        dual = self.problem.dual
        terms = self.problem.whole.terms_at(search_state.first_stage)
        self._prices = offer.upper_proof.prices
        every = np.arange(len(dual.centres))
        least = (
            self._solver.solve(terms, dual.centres, every, deadline).functions(terms) * with_one(dual.centres)
        ).sum(axis=1)
        costs = judge.costs_by_centre(offer.upper_proof.rules, every, dual.centres)
        # At the master's own price, a rule that is too steep shows as well.
        excess = judge.levels(costs, dual.centres, dual, search_state.prices, on_box=True) - least
        dear = np.flatnonzero(excess > self.settings.allowance(offer.upper, offer.upper) / 4).tolist()
        self._waiting = [index for index in dear if self._growing[index].grow(setting(index))]

    def _fit(self, due: Iterator[int], setting: Callable[[int], Setting], deadline: Deadline) -> None:
        """Several threads draw on the one iterator."""
        for index in due:
            rule, own = self._growing[index], setting(index)
            for _ in range(_MOST_TRIES):
                if fitted := rule.step(own, self.settings.backend, deadline):
                    self._found[index] = fitted.rule
                if fitted or rule.exhausted:
                    break
