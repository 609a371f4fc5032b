"""The worst expected cost of a complete policy, whose cost is the upper envelope of its value functions."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dro_spec.arrays import Floats, Indices, power_of_two, with_one
from dro_spec.checker.expectation import Moves, least_majorants
from dro_spec.checker.problem import CheckedProblem, require
from dro_spec.checker.reactions import Costs
from dro_spec.checker.upper_bound import Unfinished, UpperBound
from dro_spec.core.tolerances import BACKWARD_ERROR, COST_ERROR
from dro_spec.core.tuning import checker as tuning
from dro_spec.kernels.precise.backend import PreciseBackend
from dro_spec.model.recourse import Recourse
from dro_spec.policy import Policy


def cost_of_pieces(
    problem: CheckedProblem, policy: Policy, decision: Floats, claimed: float
) -> UpperBound | Unfinished:
    """Prove a bound that is at most the claim. Raises CheckFailed if the pieces cost more.

    This is a cutting-plane method: it fits the majorants to a table of points, and adds the points at which a
    value function exceeds them most.
    """
    dual, first = problem.dual, problem.first_cost(decision)
    values = [_values(problem, policy, decision, part) for part in problem.parts]
    if any(functions is None for functions in values):
        return Unfinished("the pieces combine in too many ways")
    envelopes = [
        _Envelope(problem, part, functions)
        for part, functions in zip(problem.parts, values)
        if functions is not None
    ]
    if len(dual.weights) == 1 and len(worst := policy.certificate.worst_points):
        for envelope in envelopes:
            if envelope.part.support.holds_relatively(points := worst[:, envelope.part.inputs]).all():
                envelope.add(np.zeros(len(points), int), points)
    least, most, stalled = math.inf, -math.inf, 0
    for _ in range(tuning.ENVELOPE_ROUNDS):
        fitted = least_majorants(problem, [envelope.moves() for envelope in envelopes])
        cost = replace(
            fitted.cost, value=first.value + fitted.cost.value, terms=first.terms + fitted.cost.terms
        )
        allowed = claimed + cost.doubt(COST_ERROR)
        require(
            cost.value <= allowed,
            f"the decision achieves {problem.shown(cost.value)}, not the claimed {problem.shown(claimed)}",
        )
        excess = sum(
            each.separate(fitted.prices, levels, cost.terms) for each, levels in zip(envelopes, fitted.levels)
        )
        if cost.value + excess <= allowed:
            return UpperBound(replace(cost, value=cost.value + excess, by_arithmetic=False))
        idle = cost.value + excess > least - cost.doubt(BACKWARD_ERROR) and cost.value <= most
        stalled = stalled + 1 if idle else 0
        least, most = min(least, cost.value + excess), cost.value + cost.doubt(BACKWARD_ERROR)
        if stalled > tuning.ENVELOPE_STALLS:
            break
    return Unfinished("the worst points of the pieces are too rough to tell")


def _values(problem: CheckedProblem, policy: Policy, decision: Floats, part: Recourse) -> Floats | None:
    """Return every sum of one value function from each of the part's blocks, or None if they are too many."""
    blocks = [block for block in policy.blocks if np.isin(block.outputs[:1], part.outputs).any()]
    if math.prod(len(block.values) for block in blocks) > tuning.ENVELOPE_FUNCTIONS:
        return None
    sums = np.append(0.0, (problem.form.offset @ with_one(decision))[1 + part.inputs])[None]
    for block in blocks:
        functions = np.zeros((len(block.values), sums.shape[1]))
        places = np.append(0, 1 + np.searchsorted(part.inputs, block.inputs))
        functions[:, places] = problem.statement.sign * block.values
        sums = (sums[:, None] + functions).reshape(-1, sums.shape[1])
    return sums


class _Envelope:
    def __init__(self, problem: CheckedProblem, part: Recourse, functions: Floats) -> None:
        self._problem, self.part, self._functions = problem, part, functions
        self._centres = problem.dual.centres[:, part.inputs]
        self._table: list[tuple[np.ndarray, ...]] = []
        self.add(np.arange(len(self._centres)), self._centres)
        # The inner maximisation needs ranges near one. Scaling by powers of two loses no digit.
        self._unit = power_of_two(part.support.normalised().unit)
        backend = PreciseBackend(problem.backend, linear=problem.wide)
        self._penalty = problem.dual.penalty(part.inputs, part.support, backend, self._unit)

    def add(self, centres: Indices, points: Floats) -> None:
        best = self._functions[(with_one(points) @ self._functions.T).argmax(axis=1)] * with_one(points)
        self._table.append((centres, points, best.sum(axis=1), np.abs(best).sum(axis=1)))

    def moves(self) -> Moves:
        centres, points, values, terms = (np.concatenate(items) for items in zip(*self._table))
        # A stored formula may cancel, so its terms are allowed only the rounding error of dual terms.
        return Moves(centres, points, Costs(values, np.abs(values), terms))

    def separate(self, prices: Floats, levels: Floats, size: float) -> float:
        """Add the points at which pieces exceed the majorants, and return the expected excess."""
        scale = power_of_two(size) if size else 1.0
        self._penalty.set_prices(prices / scale)
        functions = self._functions * np.append(1.0, self._unit) / scale
        places = tuning.ENVELOPE_POINTS if len(levels) == 1 else 1
        worst = self._penalty.best(functions, places, self._problem.deadline, levels / scale)
        centres, found = np.isfinite(worst.values).nonzero()
        points, excess = worst.points[centres, found] * self._unit, worst.values[centres, found] * scale
        excess -= levels[centres]
        terms = self._functions[worst.functions[centres, found]] * with_one(points)
        real = excess > BACKWARD_ERROR / 100 * np.abs(terms).sum(axis=1)
        if real.any():
            self.add(centres[real], points[real])
        return float(self._problem.dual.weights[centres] @ (excess * (real & (found == 0))))
