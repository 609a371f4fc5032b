"""A Lipschitz bound: the mean cost over the samples, plus what the steepest slopes add within the radius."""

from __future__ import annotations

import math

import numpy as np

from dro_spec.certificate import Directions, ProofMethod, UpperBoundProof
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import BACKWARD_ERROR
from dro_spec.methods.epg.bounds.interface import BoundResult, SearchState
from dro_spec.methods.epg.bounds.valuation import RuleBound
from dro_spec.model.directions import cheapest_directions
from dro_spec.model.safe_rules import RuleChecker, RuleCosts
from dro_spec.model.slopes import steepest_slopes

_PROOF_METHOD = ProofMethod(
    "slopes", "the best reaction at each sample, and a limit on how fast its cost can rise"
)


class Slopes(RuleBound):
    """The reaction is optimal at each sample, and follows a fixed direction for each change from there."""

    doing = "bounding the slopes"
    _directions: Directions | None = None
    _lacking = False  # some change has no such direction
    _last: SearchState | None = None

    def applies(self) -> bool:
        return self.problem.dual.distance is not None

    def expected_work(self, search_state: SearchState) -> float:
        if self._lacking or search_state is self._last or not search_state.integral:
            return math.inf
        count, size = self.problem.dual.centres.shape
        return 0.01 + self.problem.whole.work * (2 * count + size * (self._directions is None))

    def find(self, search_state: SearchState, deadline: Deadline) -> BoundResult | None:
        self._last = search_state
        recourse, decision, backend = self.problem.whole, search_state.first_stage, self.settings.backend
        if self._directions is None or len(self.problem.form.B_xi.values):
            self._directions = cheapest_directions(recourse, decision, backend, deadline)
        slopes = steepest_slopes(recourse, decision, self._directions, BACKWARD_ERROR)
        self._lacking = not np.isfinite(slopes).all()
        if self._lacking or np.isinf(at_centres := self._costs_at_centres(decision, deadline)).any():
            return None
        costs = RuleCosts.with_slopes(at_centres, slopes, np.abs(at_centres))
        judge = RuleChecker(recourse, decision, backend, deadline)
        proof = UpperBoundProof(search_state.prices, (_PROOF_METHOD,), directions=self._directions)
        return self._bound_of_costs(judge, costs, proof)
