"""The extensive form over the samples, for stochastic programs on which cuts converge slowly."""

from __future__ import annotations

import math

import numpy as np

from dro_spec.arrays import TINY, Floats, Indices, with_one
from dro_spec.certificate import UpperBoundProof
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import DUAL_FEASIBLE, LIGHT_MASS
from dro_spec.methods.epg.best_bounds import SAMPLES
from dro_spec.methods.epg.bounds.interface import Bound, BoundResult, SearchState
from dro_spec.methods.epg.master.copies import add_copy
from dro_spec.methods.epg.master.cuts import Cut
from dro_spec.solvers import Status
from dro_spec.solvers.batch import RowBatch
from dro_spec.solvers.diagnosis import optimum, solve_in_time


class ExtensiveForm(Bound):
    """Its duals become cuts, which give the master the same value."""

    solves_relaxation, doing = True, "solving all samples as one program"
    _done = False

    def applies(self) -> bool:
        return not self.problem.dual.reaches_support

    def expected_work(self, search_state: SearchState) -> float:
        if self._done:
            return math.inf
        copies = len(self.problem.dual.centres)
        rows = copies * len(self.problem.form.w)
        return 0.1 + 2e-4 * copies * len(self.parts) + 3e-5 * rows * (1 + rows / 2e4)

    def find(self, search_state: SearchState, deadline: Deadline) -> BoundResult | None:
        self._done = True
        problem, dual, cost = self.problem, self.problem.dual, self.problem.form.first_cost[1:].copy()
        batch, places = RowBatch(len(cost), len(problem.form.a)), []
        for recourse in problem.recourses:
            copies = []
            for centre, weight in zip(dual.centres[:, recourse.inputs], dual.weights):
                deadline.check()
                rows, _, offset = add_copy(recourse, centre, batch, weight)
                cost[recourse.linking] += weight * offset[1:]
                copies.append(rows)
            places.append(np.array(copies))
        program = problem.first_stage.program(self.settings.backend, cost)
        batch.send(program)
        solution = solve_in_time(program, deadline)
        if solution.status is not Status.OPTIMAL:
            return None
        values, multipliers = optimum(solution)
        first_stage = np.clip(values[: len(cost)], problem.first_stage.lower, problem.first_stage.upper)
        proof = UpperBoundProof(np.zeros(0), (SAMPLES,))
        return BoundResult(first_stage, self._cost(first_stage), self._cuts(multipliers, places), proof)

    def _cuts(self, multipliers: Floats, places: list[Indices]) -> list[Cut]:
        dual, cuts = self.problem.dual, []
        for part, (recourse, rows) in enumerate(zip(self.problem.recourses, places)):
            # Dividing by a tiny weight magnifies the solver's error, and such duals are left out.
            duals, faults = recourse.duals(multipliers[rows] / np.maximum(dual.weights, TINY)[:, None], 1.0)
            sound = (faults <= DUAL_FEASIBLE / 100) & (dual.weights > LIGHT_MASS)
            points = dual.centres[:, recourse.inputs]
            cuts += [
                Cut("points", part, duals[members], points[members], group)
                for group, members in enumerate(self.problem.groups)
                if sound[members].all()
            ]
        return cuts

    def _cost(self, first_stage: Floats) -> float:
        for part in self.parts:
            part.set_candidate(first_stage, np.zeros(0))
        found = [part.assess(1) for part in self.parts]
        if self.problem.form.integer.any() or any(len(assessment.rays) for assessment in found):
            return math.inf
        recourse = sum(self.problem.dual.weights @ assessment.values[:, 0] for assessment in found)
        return float(self.problem.form.first_cost @ with_one(first_stage) + recourse)
