"""The mean over the samples, plus what the steepest slopes can add within the radius."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from dro_spec.arrays import Floats, Sparse, with_one
from dro_spec.deadline import Deadline
from dro_spec.epg.bounds.interface import Bound, Offer, Situation
from dro_spec.epg.bounds.valuation import offer_of
from dro_spec.epg.subproblem.samples import SampleSolver
from dro_spec.model.duals import right_hand_sides
from dro_spec.model.safe_rules import RuleJudge
from dro_spec.policy.parts import SafeRule
from dro_spec.solvers.diagnosis import solve_in_time
from dro_spec.tolerances import BACKWARD, SIZE_OF_ZERO


class Slopes(Bound):
    """For each value it finds the cheapest way to meet a change that works from any reaction at all."""

    doing = "bounding the slopes"
    _rule: SafeRule | None = None
    _lacking = False  # some change cannot be met that way
    _last: Situation | None = None

    def applies(self) -> bool:
        return self.problem.dual.distance is not None

    @cached_property
    def _solver(self) -> SampleSolver:
        return SampleSolver(self.problem.whole, self.problem.dual.centres, self.settings.alone)

    def expected_work(self, situation: Situation) -> float:
        if self._lacking or situation is self._last or not situation.admissible:
            return math.inf
        count, size = self.problem.dual.centres.shape
        return 0.01 + self.problem.whole.work * (count + size * (self._rule is None))

    def find(self, situation: Situation, deadline: Deadline) -> Offer | None:
        problem, self._last = self.problem, situation
        judge = RuleJudge(problem.whole, situation.first_stage, self.settings.backend, deadline)
        terms, centres = problem.whole.terms_at(situation.first_stage), problem.dual.centres
        if self._rule is None or len(problem.form.B_xi.values):
            self._rule = self._directions(right_hand_sides(terms)[:, 1:], deadline)
            if self._rule is None or judge.broken(self._rule, BACKWARD).any():
                self._lacking = True
                return None
        duals = self._solver.solve(terms, centres, np.arange(len(centres)), deadline)
        if not duals.is_vertex.all():
            return None
        costs = (duals.functions(terms) * with_one(centres)).sum(axis=1)
        return offer_of(problem, judge, [self._rule], np.zeros(len(centres), int), situation.prices, costs)

    def _directions(self, slopes: Floats, deadline: Deadline) -> SafeRule | None:
        recourse = self.problem.whole
        program, rows = (
            recourse.system.directions().program(self.settings.backend, recourse.b),
            np.arange(len(slopes)),
        )
        found = np.zeros((2, slopes.shape[1], len(recourse.b)))
        for side, value in np.ndindex(found.shape[:2]):
            sides = slopes[:, value] * (1 - 2 * side)
            if not (np.where(recourse.equality, np.abs(sides), sides) > 0).any():
                continue
            deadline.check(recourse.work)
            program.set_row_bounds(rows, sides, np.where(recourse.equality, sides, np.inf))
            if (values := solve_in_time(program, deadline).values) is None:
                return None
            found[side, value] = values * (np.abs(values) > SIZE_OF_ZERO)
        return SafeRule(Sparse.from_dense(found[0].T), Sparse.from_dense(found[1].T))
