"""Evaluates a decision at the worst case, at the centres and, if they are few, at all corners."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product
from typing import NoReturn

import numpy as np

from dro_spec.arrays import Floats, Indices, unique_rows
from dro_spec.checker.expectation import Moves, least_majorants
from dro_spec.checker.problem import Amount, CheckedProblem, CheckFailed
from dro_spec.checker.reactions import Costs, reaction_costs
from dro_spec.checker.structure import known_worst_case
from dro_spec.core.tolerances import COST_ERROR
from dro_spec.model.ambiguity import Distribution
from dro_spec.model.polytope import Polytope
from dro_spec.model.recourse import Recourse


@dataclass(frozen=True)
class UpperBound:
    """A proven bound on the decision's worst expected cost. Only a finished proof may create one."""

    cost: Amount


@dataclass(frozen=True)
class Unfinished:
    """A proof that gave up. It has no cost and no truth value, so it cannot be taken for a pass."""

    reason: str

    def __bool__(self) -> NoReturn:
        raise TypeError("a proof that gave up is neither a pass nor a failure")


def completed(proof: UpperBound | Unfinished) -> Amount:
    """Return the cost that a proof gives, or fail if it gave up."""
    if isinstance(proof, Unfinished):
        raise CheckFailed(f"the cost of the decision is not proven: {proof.reason}")
    return proof.cost


@dataclass(frozen=True)
class Evaluated:
    highest_seen: Amount  # the highest expected cost that was seen; the worst one may be higher
    attained: Amount | None  # the expected cost under the given worst case
    bound: UpperBound | Unfinished


def evaluate(
    problem: CheckedProblem,
    decision: Floats,
    claimed: float,
    worst_case: Distribution | None,
    most_corners: int,
) -> Evaluated:
    """Raises CheckFailed if some point has no feasible reaction."""
    evaluated = _evaluate(problem, decision, worst_case, most_corners, loosened=False)
    if evaluated.highest_seen.value > claimed + COST_ERROR * evaluated.highest_seen.terms:
        # Under a steep penalty, the rounding of the decision alone can cost that much.
        return _evaluate(problem, decision, worst_case, most_corners, loosened=True)
    return evaluated


def cost_under(problem: CheckedProblem, decision: Floats, distribution: Distribution) -> Amount:
    attained = _evaluate(problem, decision, distribution, 0, loosened=False).attained
    assert attained is not None
    return attained


def _evaluate(
    problem: CheckedProblem, decision: Floats, worst_case: Distribution | None, most: int, loosened: bool
) -> Evaluated:
    dual, count = problem.dual, len(problem.dual.weights)
    given = np.zeros((0, problem.support.size)) if worst_case is None else worst_case.points
    corners = [_points_to_try(problem, part, decision, most) for part in problem.parts]
    listed = [
        np.vstack([dual.centres[:, part.inputs], given[:, part.inputs], extra.points])
        for part, extra in zip(problem.parts, corners)
    ]
    distinct = [unique_rows(points) for points in listed]
    found = reaction_costs(problem, decision, [points for points, _ in distinct], loosened)
    costs = [
        np.array([solved.values, solved.terms, solved.dual_terms])[:, owner]
        for solved, (_, owner) in zip(found, distinct)
    ]
    first, exhaustive = problem.first_cost(decision), all(extra.exhaustive for extra in corners)

    def total(value: float, terms: float, dual_terms: float) -> Amount:
        return Amount(float(first.value + value), float(first.terms + terms), float(dual_terms))

    at_given = sum((part_costs[:, : count + len(given)] for part_costs in costs), np.zeros(()))
    worst, attained = total(*at_given[:, :count] @ dual.weights), None
    if worst_case is not None:
        attained = total(*at_given[:, count:] @ worst_case.probabilities)
        worst = max(worst, attained, key=lambda amount: amount.value) if dual.reaches_support else worst
    if any(len(extra.points) for extra in corners):
        table, known = [], np.zeros(3)
        for points, part_costs, extra in zip(listed, costs, corners):
            kept = np.append(np.arange(count), np.arange(count + len(given), len(points)))
            centres = np.append(np.arange(count), extra.centres)
            if extra.masses is not None:
                known += part_costs[:, kept[1:]] @ extra.masses
                part_costs, kept, centres = 0 * part_costs, kept[:1], centres[:1]
            table.append(Moves(centres, points[kept], Costs(*part_costs[:, kept])))
        if any(extra.masses is None for extra in corners):
            amount = least_majorants(problem, table).cost
            known += amount.value, amount.terms, amount.dual_terms
        amount = total(*known)
        worst = amount if exhaustive else max(worst, amount, key=lambda each: each.value)
    bound = UpperBound(worst) if exhaustive else Unfinished("the corners are too many")
    return Evaluated(worst, attained, bound)


@dataclass(frozen=True, eq=False)
class _Corners:
    centres: Indices
    points: Floats
    exhaustive: bool
    masses: Floats | None = None  # present if the points are known to be the worst case


def _points_to_try(problem: CheckedProblem, part: Recourse, decision: Floats, most: int) -> _Corners:
    corners = _corners(problem, part.support, problem.dual.centres[:, part.inputs], most)
    if most and not corners.exhaustive and (known := known_worst_case(problem, part, decision)):
        return _Corners(np.zeros(len(known.points), int), known.points, True, known.probabilities)
    return corners


def _corners(problem: CheckedProblem, support: Polytope, centres: Floats, most: int) -> _Corners:
    """List the candidate maximisers. A convex cost less a separable penalty peaks at a vertex of an orthant.

    Those are the points whose every coordinate is at an end or at the centre, and those where a row cuts an
    edge between two of them. With rows in several directions there are others too.
    """
    dual = problem.dual
    kinked = dual.spreads is not None or dual.distance is not None
    varying = int((support.upper > support.lower).sum())
    size = len(centres) * math.pow(3 if kinked else 2, min(varying, 60))
    if not dual.reaches_support or not varying or size > most:
        return _Corners(np.zeros(0, int), centres[:0], not dual.reaches_support or not varying)
    groups = []
    for centre in centres:
        ends = zip(support.lower, support.upper, centre if kinked else support.lower)
        levels = [sorted(set(values)) for values in ends]
        grid = np.array(list(product(*levels[::-1])))[:, ::-1]
        points = np.vstack([grid, *(_crossings(support, grid, row) for row in range(len(support.h)))])
        groups.append(points[support.holds_relatively(points)])
    parallel = len(support.h) < 2 or support.normalised().shape.slab is not None
    owners = np.repeat(np.arange(len(centres)), [len(group) for group in groups])
    return _Corners(owners, np.vstack(groups), dual.separable and parallel)


def corner_points(problem: CheckedProblem, most: int) -> Floats:
    """Return the corners of the support, or none if there are more than `most`."""
    return _corners(problem, problem.support, problem.dual.centres[:1], most).points


def _crossings(support: Polytope, grid: Floats, row: int) -> Floats:
    crossings = [grid[:0]]
    for axis in np.flatnonzero(support.H[row]):
        points = grid[grid[:, axis] == support.lower[axis]]
        points[:, axis] = 0
        points[:, axis] = (support.h[row] - points @ support.H[row]) / support.H[row, axis]
        between = (points[:, axis] > support.lower[axis]) & (points[:, axis] < support.upper[axis])
        crossings.append(points[between])
    return np.vstack(crossings)
