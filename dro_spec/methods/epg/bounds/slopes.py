"""A Lipschitz bound: the mean cost over the samples, plus what the steepest slopes add within the radius."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from dro_spec.arrays import with_one
from dro_spec.certificate import Directions, ProofMethod, UpperBoundProof
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import BACKWARD_ERROR
from dro_spec.methods.epg.bounds.interface import Bound, BoundResult, SearchState
from dro_spec.methods.epg.bounds.valuation import bound_of_costs
from dro_spec.methods.epg.subproblem.samples import SampleSolver
from dro_spec.model.directions import cheapest_directions
from dro_spec.model.safe_rules import RuleChecker, RuleCosts
from dro_spec.model.slopes import steepest_slopes

_PROOF_METHOD = ProofMethod(
    "slopes", "the best reaction at each sample, and a limit on how fast its cost can rise"
)


class Slopes(Bound):
    """The reaction is optimal at each sample, and follows a fixed direction for each change from there."""

    doing = "bounding the slopes"
    _directions: Directions | None = None
    _lacking = False  # some change has no such direction
    _last: SearchState | None = None

    def applies(self) -> bool:
        return self.problem.dual.distance is not None

    @cached_property
    def _solver(self) -> SampleSolver:
        return SampleSolver(self.problem.whole, self.problem.dual.centres, self.settings.alone)

    def expected_work(self, search_state: SearchState) -> float:
        if self._lacking or search_state is self._last or not search_state.admissible:
            return math.inf
        count, size = self.problem.dual.centres.shape
        return 0.01 + self.problem.whole.work * (2 * count + size * (self._directions is None))

    def find(self, search_state: SearchState, deadline: Deadline) -> BoundResult | None:
        problem, recourse, self._last = self.problem, self.problem.whole, search_state
        decision, backend, centres = search_state.first_stage, self.settings.backend, problem.dual.centres
        terms = recourse.terms_at(decision)
        if self._directions is None or len(problem.form.B_xi.values):
            self._directions = cheapest_directions(recourse, decision, backend, deadline)
        if not np.isfinite(
            slopes := steepest_slopes(recourse, decision, self._directions, BACKWARD_ERROR)
        ).all():
            self._lacking = True
            return None
        duals = self._solver.solve(terms, centres, np.arange(len(centres)), deadline)
        if not duals.is_vertex.all():
            return None
        at_centres = (duals.functions(terms) * with_one(centres)).sum(axis=1)
        costs = RuleCosts.with_slopes(at_centres, slopes, np.abs(at_centres))
        judge = RuleChecker(recourse, decision, backend, deadline)
        proof = UpperBoundProof(search_state.prices, (_PROOF_METHOD,), directions=self._directions)
        return bound_of_costs(problem, judge, costs, proof)
