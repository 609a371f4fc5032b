"""Exact costs after the data has moved by a small share of itself.

Each cost here is attained by actual data, so an allowance taken from it is never more than such a move can
explain. The numbers of the rows and the costs move, all in favour of the minimiser or all against it.
Bounds, the support, the ambiguity set and the objective's constant stay. Which way a coefficient must go
depends on the sign of its variable, and for an equality on the side that hurts; where those are open, each
choice is tried. The second stage's choice is made point by point.
"""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import product

from tests.numerics.reference import Recourse, optimum, worst_case_cost

SHARE = Fraction(1, 10**8)
LOOSER, TIGHTER = 1, -1


class Moved:
    def __init__(self, model, direction):
        self.model, self.direction = model, direction
        self._extreme = min if direction == LOOSER else max
        self._stages = {}

    def reaction_cost(self, decision, point):
        """The extreme cost of the best reaction, among the moves that leave one."""
        return self._extreme(_finite_first(self._reaction_costs(decision, point)))

    def may_lack_reaction(self, decision, point):
        return math.inf in self._reaction_costs(decision, point)

    def decision_cost(self, decision):
        """The extreme worst-case cost of a decision."""
        signs = _signs(decision)
        model = replace(self.model, decisions=self._priced(self.model.decisions, signs))
        return worst_case_cost(model, decision, self._chooser(decision, signs, keep_feasible=False))

    def optima(self, anchor):
        """Yield the optima of several moves, each chosen to do the most at the decision `anchor`."""
        for signs in product(*map(_possible_signs, self.model.decisions)):
            model = replace(self.model, decisions=self._priced(self.model.decisions, signs))
            for rows in self._row_choices(model.first_rows, signs, (), ()):
                yield optimum(replace(model, first_rows=rows), self._chooser(anchor, signs, False)).cost
            if self.direction == TIGHTER:
                # Tightening everything can leave nothing feasible, which says nothing about costs.
                yield optimum(model, self._chooser(anchor, signs, keep_feasible=True)).cost

    def _reaction_costs(self, decision, point):
        return [stage.cost(decision, point) for stage in self._second_stages(_signs(decision), _signs(point))]

    def _chooser(self, decision, signs, keep_feasible):
        def recourse_at(point):
            stages = self._second_stages(signs, _signs(point))
            costs = [stage.cost(decision, point) for stage in stages]
            return stages[costs.index(self._extreme(_finite_first(costs) if keep_feasible else costs))]

        return recourse_at

    def _second_stages(self, decision_signs, point_signs):
        key, model = (decision_signs, point_signs), self.model
        if key not in self._stages:
            self._stages[key] = [
                Recourse(replace(model, reactions=self._priced(model.reactions, signs), second_rows=rows))
                for signs in product(*map(_possible_signs, model.reactions))
                for rows in [*self._row_choices(model.second_rows, *key, signs), model.second_rows]
            ]
        return self._stages[key]

    def _priced(self, variables, signs):
        costs = _nudged([variable.cost for variable in variables], signs, -self.direction)
        return tuple(replace(variable, cost=cost) for variable, cost in zip(variables, costs))

    def _row_choices(self, rows, *signs):
        for choice in product(*(self._versions(row, signs) for row in rows)):
            yield tuple(row for version in choice for row in version)

    def _versions(self, row, signs):
        """The ways to move a row, each as the rows that replace it."""
        if not row.equality:
            return [[_shifted(row, signs, self.direction)]]
        raised, lowered = _shifted(row, signs, 1), _shifted(row, signs, -1)
        if self.direction == TIGHTER:
            return [[raised], [lowered]]
        # Whatever lies between the two extremes meets the equality for some data between them.
        return [[replace(raised, equality=False), _reversed(lowered)]]


def _finite_first(costs):
    return [cost for cost in costs if cost < math.inf] or costs


def _signs(values):
    return tuple(-1 if value < 0 else 1 for value in values)


def _possible_signs(variable):
    return [sign for sign, possible in ((1, variable.upper > 0), (-1, variable.lower < 0)) if possible] or [1]


def _nudged(numbers, signs, direction):
    return tuple(number + direction * sign * SHARE * abs(number) for number, sign in zip(numbers, signs))


def _shifted(row, signs, direction):
    decision, point, reaction = (
        _nudged(numbers, own, direction)
        for numbers, own in zip((row.decision, row.point, row.reaction), signs)
    )
    constant = row.constant + direction * SHARE * abs(row.constant)
    return replace(row, constant=constant, decision=decision, point=point, reaction=reaction)


def _reversed(row):
    decision, point, reaction = (
        tuple(-number for number in numbers) for numbers in (row.decision, row.point, row.reaction)
    )
    return replace(
        row, equality=False, constant=-row.constant, decision=decision, point=point, reaction=reaction
    )
