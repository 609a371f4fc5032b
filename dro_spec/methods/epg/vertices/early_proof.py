"""Runs the oracles on the most promising candidate, while heuristics still keep the rounds busy."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from dro_spec.core.deadline import Deadline
from dro_spec.core.tuning import bounds as tuning
from dro_spec.methods.epg.bounds.interface import Bound, BoundResult, SearchState
from dro_spec.methods.epg.master.cuts import violated_cuts
from dro_spec.methods.epg.oracles import ORACLES
from dro_spec.methods.epg.oracles.interface import Oracle
from dro_spec.methods.epg.oracles.piece_walk import PieceWalk
from dro_spec.methods.epg.oracles.race import Race
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.methods.epg.vertices.evaluation import Evaluation, upper_proof


def _race(part: Part) -> Race:
    """The walk is left out. It has no bound before its end, and a second one could exhaust the memory."""
    return Race(part, [kind for kind in ORACLES.values() if kind is not PieceWalk])


class EarlyProof(Bound):
    """Each call continues the proof for a while. It has parts of its own, since it runs on another thread."""

    doing = "proving the cost of the best decision so far"
    may_overrun = False
    _state: SearchState | None = None
    _evaluation: Evaluation
    _steps: Iterator[None] | None = None  # of the proof under way
    _work = 0.0  # of a call

    def applies(self) -> bool:
        return self.problem.dual.reaches_support and self.settings.oracle == Race.name

    @cached_property
    def _races(self) -> dict[Part, Oracle]:
        settings = replace(self.settings.alone, deadline=Deadline())
        parts = [
            Part(*numbered, self.problem.dual, settings) for numbered in enumerate(self.problem.recourses)
        ]
        return {part: _race(part) for part in parts}

    def expected_work(self, search_state: SearchState) -> float:
        fresh = search_state.integral and search_state is not self._state and not search_state.settled
        if not (self._steps or fresh) or all(part.needs_no_oracle for part in self.parts):
            return math.inf
        self._work = self._work or max(
            sum(_race(part).expected_work() for part in self.parts), tuning.PROOF_SLICE
        )
        if self._steps:
            return max(self._work, *(race.next_work for race in self._races.values()))
        # It would only take a core from rounds that soon reach a proof themselves.
        waited = self.settings.deadline.work - search_state.proved_at
        due = waited > self._work or (self._state and not search_state.proved_at)
        return self._work if due else math.inf

    def find(self, search_state: SearchState, deadline: Deadline) -> BoundResult | None:
        problem, parts, steps, self._steps = self.problem, list(self._races), self._steps, None
        (clock := parts[0].settings.deadline).renew(deadline.remaining)
        end = clock.work + self._work
        if steps is None or self._state is None:
            self._state, points = search_state, search_state.points[: tuning.PROOF_STARTS]
            self._evaluation = Evaluation(
                problem, parts, search_state.first_stage, search_state.prices, points
            )
            allowance = self.settings.allowance(search_state.estimate, search_state.estimate)
            slack = max(allowance, tuning.PROOF_SLACK * (self._evaluation.least - search_state.lower)) / 2
            steps = self._evaluation.steps(self._races.__getitem__, slack)
        if any(clock.work > end for _ in steps):
            self._steps, self._work = steps, self._work * tuning.PROOF_SLICE_GROWTH
        levels, evaluation = np.full(len(problem.groups), -np.inf), self._evaluation
        cuts = [
            cut
            for part in parts
            if len(part.pool.vertices)
            for cut in violated_cuts(problem, part, part.estimate(1), levels, problem.wants_support_cuts)
        ]
        proof = upper_proof(problem, self._state.prices, evaluation.grounds)
        return BoundResult(self._state.first_stage, evaluation.most, cuts, proof, evaluation.least)
