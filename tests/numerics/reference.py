"""Exact optima, by cutting planes on the extensive form and branch and bound on its integers.

Costs are those of the minimisation, without the objective's constant: a fraction, or `inf` where nothing is
feasible, or `-inf` where there is no floor. Missing bounds are replaced by ones far beyond the largest float,
and a cost below every float counts as `-inf`.
"""

import heapq
import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from tests.numerics import simplex
from tests.numerics.model import dot
from tests.numerics.vertices import adversary

BEYOND_FLOATS = 2**1024
DECISION_BOX = 2**1536
# Wide enough for a reaction to any decision in its own box.
REACTION_BOX = 2**2304
NODE_BUDGET = 5000


class NoReferenceError(Exception):
    """The exact answer was not found, and nothing is guessed in its place."""


class Optimum(NamedTuple):
    cost: Fraction | float
    decision: tuple | None


class Cut(NamedTuple):
    """scale * (cost of the reaction) >= coefficients · (1, decision, point). Scale zero asks feasibility."""

    scale: int
    coefficients: tuple


class Recourse:
    """The second stage. Its sides are linear in (1, decision, point)."""

    def __init__(self, model):
        self.width = 1 + len(model.decisions) + len(model.uncertain)
        cost, self.cost_scale = simplex.over_one_denominator([variable.cost for variable in model.reactions])
        bounds = [(variable.lower, variable.upper) for variable in model.reactions]
        self.rows, constants = simplex.bound_rows(bounds, REACTION_BOX)
        self.sides = [simplex.sparse([constant]) for constant in constants]
        self.latest = simplex.first_basis(cost, self.rows, constants)
        self.bases = {}
        for row in model.second_rows:
            numbers = simplex.whole([row.constant, *row.decision, *row.point, *row.reaction])
            for sign in (1, -1) if row.equality else (1,):
                self.sides.append(simplex.sparse(-sign * number for number in numbers[: self.width]))
                self.rows.append(simplex.sparse(sign * number for number in numbers[self.width :]))

    def cut(self, inputs, key=None):
        """The cut that is tight at a whole multiple of (1, decision, point). `key` names a warm start."""
        sides = [simplex.product(side, inputs) for side in self.sides]
        solution = simplex.minimise(self.rows, sides, self.bases.get(key, self.latest))
        self.latest = self.bases[key] = solution.basis
        coefficients = [0] * self.width
        for row, multiplier in solution.multipliers:
            for index, coefficient in self.sides[row]:
                coefficients[index] += multiplier * coefficient
        scale = 0 if solution.numerators is None else solution.basis.determinant * self.cost_scale
        return Cut(scale, tuple(coefficients))

    def cost(self, decision, point):
        """The cost of the best reaction."""
        inputs, denominator = simplex.over_one_denominator([1, *decision, *point])
        scale, coefficients = self.cut(inputs)
        return _floored(Fraction(dot(coefficients, inputs), scale * denominator)) if scale else math.inf


class Master:
    """The extensive form with its reactions projected out, as cuts that are found when they are needed.

    Its variables are the decision, a price for each moment, and for each group a level. A level plus the
    priced moments of a point must cover the cost of the reaction there.
    """

    def __init__(self, model, recourse_at):
        weights, groups, limits = adversary(model)
        self.count = len(model.decisions)
        costs = [variable.cost for variable in model.decisions] + [limit for limit, _ in limits] + weights
        self.cost, self.cost_scale = simplex.over_one_denominator(costs)
        bounds = [_tightest_bounds(variable) for variable in model.decisions]
        bounds += [(-math.inf if equality else 0, math.inf) for _, equality in limits]
        bounds += [(-math.inf, math.inf)] * len(groups)
        self.rows, self.sides = simplex.bound_rows(bounds, DECISION_BOX)
        self.start = simplex.first_basis(self.cost, self.rows, self.sides)
        for row in model.first_rows:
            for sign in (1, -1) if row.equality else (1,):
                self._add([sign * number for number in row.decision], -sign * row.constant)
        self.scenarios = [
            (
                recourse_at(point),
                *simplex.over_one_denominator(point),
                simplex.over_one_denominator([*moments, *(int(other is group) for other in groups)]),
            )
            for group in groups
            for point, moments in group.items()
        ]
        self.known = set()

    def relax(self, branches, basis):
        """The optimum without integrality, where `branches` replaces the sides of some bounds."""
        while True:
            sides = [branches.get(row, side) for row, side in enumerate(self.sides)]
            basis, values, multipliers = simplex.minimise(self.rows, sides, basis)
            if values is None:
                return Optimum(math.inf, None), basis
            if not self._add_cuts(values[: self.count], basis.determinant):
                break
        cost = _floored(Fraction(dot(self.cost, values), self.cost_scale * basis.determinant))
        if cost > -math.inf and any(sides[row] == -DECISION_BOX for row, _ in multipliers):
            raise NoReferenceError("the optimum rests on a stand-in for a missing bound")
        decision = tuple(Fraction(value, basis.determinant) for value in values[: self.count])
        return Optimum(cost, decision), basis

    def _add_cuts(self, numerators, denominator):
        before = len(self.rows)
        decision = simplex.whole([denominator, *numerators])
        for index, (recourse, point, point_scale, (cover, cover_scale)) in enumerate(self.scenarios):
            inputs = [value * point_scale for value in decision] + [value * decision[0] for value in point]
            cut = recourse.cut(inputs, index)
            if (index, cut) not in self.known:
                self.known.add((index, cut))
                constant, *slopes = cut.coefficients
                side = constant * point_scale + dot(slopes[self.count :], point)
                row = [-slope * point_scale * cover_scale for slope in slopes[: self.count]]
                self._add(row + [cut.scale * point_scale * entry for entry in cover], side * cover_scale)
        return len(self.rows) > before

    def _add(self, row, side):
        *row, side = simplex.whole([*row, side])
        self.rows.append(simplex.sparse(row))
        self.sides.append(side)


def optimum(model, recourse_at=None, node_budget=NODE_BUDGET):
    """The best decision and its cost. `recourse_at` may give each point a second stage of its own."""
    shared = Recourse(model)
    master = Master(model, recourse_at or (lambda _: shared))
    integers = [index for index, variable in enumerate(model.decisions) if variable.integer]
    waiting, nodes, children, basis = [], 0, [{}], master.start
    while True:
        for branches in children:
            nodes += 1
            relaxed, final = master.relax(branches, basis)
            if relaxed.decision is not None:
                split = [index for index in integers if relaxed.decision[index].denominator > 1]
                # Among equal bounds the newest node goes first, so that a flat face is searched in depth.
                heapq.heappush(waiting, (relaxed.cost, len(split), -nodes, split, relaxed, branches, final))
        if not waiting:
            return Optimum(math.inf, None)
        *_, split, relaxed, branches, basis = heapq.heappop(waiting)
        if not split:
            return relaxed
        if nodes >= node_budget:
            raise NoReferenceError(f"branch and bound needs more than {node_budget} nodes")
        # Small values first: a switch settles more than one unit of a quantity does.
        index = min(split, key=lambda index: abs(relaxed.decision[index]))
        below = math.floor(relaxed.decision[index])
        children = [{**branches, 2 * index: below + 1}, {**branches, 2 * index + 1: -below}]


def worst_case_cost(model, decision, recourse_at=None):
    """The cost of a decision in both stages, whether or not it meets the first stage's constraints."""
    fixed = tuple(
        replace(variable, lower=value, upper=value, integer=False)
        for variable, value in zip(model.decisions, decision)
    )
    return optimum(replace(model, decisions=fixed, first_rows=()), recourse_at).cost


def _floored(cost):
    return cost if cost > -BEYOND_FLOATS else -math.inf


def _tightest_bounds(variable):
    if not variable.integer:
        return variable.lower, variable.upper
    return math.ceil(max(variable.lower, -DECISION_BOX)), math.floor(min(variable.upper, DECISION_BOX))
