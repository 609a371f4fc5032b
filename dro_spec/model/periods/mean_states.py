"""Cuts from the relaxation in which every step starts from the mean of the states that reach it.

By Jensen's inequality that is a lower bound, and it is one linear program. It is nearly exact where the past
is soon forgotten, however many entries the state has.
"""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats, Indices, Sparse, with_one
from dro_spec.core.tuning import periods as tuning
from dro_spec.kernels.precise.linear import PreciseSolver
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.model.periods.approximation import Approximation
from dro_spec.model.periods.cost_to_go import CostToGo, Cut
from dro_spec.model.periods.states import Step
from dro_spec.model.periods.step_programs import OuterProgram
from dro_spec.solvers import Status


def mean_state_entries(approximation: Approximation) -> int:
    steps = (own for part in approximation.parts for own in part)
    return sum(len(own.step.terms.values) * len(own.outcomes.points) for own in steps)


def add_mean_state_cuts(approximation: Approximation) -> None:
    """Adds one at each step, unless the program is too large. They depend on nothing but the problem."""
    steps, form = [own for part in approximation.parts for own in part], approximation.timeline.form
    if mean_state_entries(approximation) > tuning.MOST_TREE_ENTRIES:
        return
    weights = {own: own.outcomes.typical for own in steps}
    if form.risk or not form.ambiguity.trusts_samples:
        if (found := _solved(approximation, weights)) is None:
            return
        weights = {own: _worst_weights(own, *found[own][1:]) for own in steps}
    if (found := _solved(approximation, weights)) is None:
        return
    for part in approximation.parts:
        later: list[Cut] = []
        for own in reversed(part):
            if (cut := own.cut_from(found[own][0], later, weights[own])) is None:
                break
            own.cuts.append(cut)
            later = [cut]


def _worst_weights(own: CostToGo, state: Floats, slopes: Floats) -> Floats:
    """At this state, if the cost to go has these slopes. An outcome without a reaction is the dearest."""
    cuts = [np.append(0.0, slopes)[None]] * len(own.following)
    program, points = OuterProgram(own.step, cuts, [np.ones(1)] * len(cuts)), own.outcomes.points
    costs = own.solve([program], with_one(np.tile(state, (len(points), 1))), points)[0].costs
    known = costs[np.isfinite(costs)]
    low, high = np.percentile(known, [0, 100]) if len(known) else (0, 0)
    return own.outcomes.worst(np.clip(costs, low, high)).weights


def _solved(
    approximation: Approximation, weights: dict[CostToGo, Floats]
) -> dict[CostToGo, tuple[Floats, Floats, Floats]] | None:
    """For each step: the multipliers of each outcome that has weight, its state, and the slopes after it."""
    program, solver, places = _Program(), approximation.solver, {}
    first = program.add(approximation.first, np.ones((1, 1)), np.ones(1), np.zeros(0, int))[2]
    for part, state in zip(
        approximation.parts, np.split(first, np.cumsum([head.step.size for head in approximation.heads]))
    ):
        for own in part:
            kept = weights[own] > 0
            factors = np.ones((kept.sum(), own.step.terms.shape[1]))
            factors[:, 1 + own.period.values] = own.outcomes.points[kept]
            rows, links, reached = program.add(own.step, factors, weights[own][kept], state)
            places[own], state = (rows, state, links), reached
    problem = program.problem()
    solver.deadline.check(tuning.LARGE_ENTRY_WORK * len(problem.matrix.values))
    proof = PreciseSolver(problem, solver.backend, solver.deadline, one_off=True).solve(problem)
    if proof.status is not Status.OPTIMAL:
        return None
    duals = np.append(0.0, problem.signed(proof.multipliers))
    return {
        own: (duals[rows] / weights[own][weights[own] > 0, None], proof.values[state - 1], -duals[links])
        for own, (rows, state, links) in places.items()
    }


class _Program:
    """Row 0 is the cost, and column 0 the constant."""

    def __init__(self) -> None:
        self._entries: list[tuple[Indices, Indices, Floats]] = []
        self._equality, self._bounds = [False], [(1.0, 1.0)]

    def add(
        self, step: Step, factors: Floats, weights: Floats, state: Indices
    ) -> tuple[Indices, Indices, Indices]:
        """Adds a copy of the step for each row of `factors`, which holds (1, all values).

        Returns the copies' rows, and the rows and the columns of the next state."""
        count, terms, each = len(weights), step.terms, np.arange(step.next_size)
        rows = len(self._equality) + np.arange(count * len(step.rows)).reshape(count, -1)
        columns = len(self._bounds) + np.arange(count * len(step.variables)).reshape(count, -1)
        links, reached = len(self._equality) + rows.size + each, len(self._bounds) + columns.size + each
        self._equality += step.equality.tolist() * count + [True] * len(each)
        self._bounds += [*zip(step.lower, step.upper)] * count + [(-np.inf, np.inf)] * len(each)
        values = terms.values * factors[:, terms.uncertain]
        self._entries += [
            (
                np.hstack([rows, np.tile(np.append(links, 0), (count, 1))])[:, terms.rows].ravel(),
                np.hstack([np.tile(np.append(0, state), (count, 1)), columns])[:, terms.columns].ravel(),
                np.where(terms.rows < len(step.rows), values, weights[:, None] * values).ravel(),
            ),
            (links, reached, -np.ones(len(each))),
        ]
        return rows, links, reached

    def problem(self) -> LinearProblem:
        (height, width), (lower, upper) = (len(self._equality), len(self._bounds)), np.array(self._bounds).T
        rows, columns, values = map(np.concatenate, zip(*self._entries))
        table, sizes = (Sparse.of((height, width), rows, columns, own) for own in (values, np.abs(values)))
        return LinearProblem.at_least(
            table.row(0)[1:],
            table.take(np.arange(1, height), np.arange(1, width)),
            -table.column(0)[1:],
            np.array(self._equality[1:], bool),
            lower[1:],
            upper[1:],
            sizes.column(0)[1:],
        )
