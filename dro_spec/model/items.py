"""Recognises small independent *items* that only a budget couples, and finds their worst point."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from dro_spec.arrays import Floats, Indices, components, grouped
from dro_spec.core.tuning import model as tuning
from dro_spec.model.budgets import Budgets
from dro_spec.model.recourse import Recourse, merge_deterministic


@dataclass(frozen=True, eq=False)
class Items:
    """A *pattern* gives shares to the first, second, ... value of every item at once. An item's cost depends
    only on its values, so one solve at each pattern evaluates every vertex of the support."""

    of_row: Indices
    of_output: Indices
    of_input: Indices
    points: Floats  # patterns × values; together the items may well exceed the budget
    used: Floats  # patterns × items
    budget: float

    @staticmethod
    def of(recourse: Recourse) -> Items | None:
        support, count, terms = recourse.support, len(recourse.rows), recourse.terms
        if support.is_box or (shape := Budgets.of(support)) is None:
            return None
        limited = [each for each in shape.budgets if each.low > 0 or each.high < each.weights.sum()]
        if len(limited) != 1:
            return None
        (budget,) = limited
        if not budget.uniform or (budget.low > 0 and budget.high < len(budget.values)):
            return None
        origin, steps, limit = shape.origin, shape.steps, budget.high
        if budget.low > 0:
            origin, steps, limit = origin + steps, -steps, len(budget.values) - budget.low
        uncertain, first_value = (terms.rows < count) & (terms.uncertain > 0), count + len(recourse.outputs)
        label = components(
            first_value + support.size,
            np.append(recourse.C.rows, terms.rows[uncertain]),
            np.append(count + recourse.C.columns, first_value + terms.uncertain[uncertain] - 1),
        )
        varies = np.isin(np.arange(len(label)), label[first_value:])
        of_row, of_output, of_input = np.split(
            np.unique(merge_deterministic(label, varies), return_inverse=True)[1], [count, first_value]
        )
        members = grouped(of_input)
        if len(members) < tuning.MIN_ITEMS or (most := max(map(len, members))) > tuning.MAX_ITEM_VALUES:
            return None
        place, fraction = np.empty(support.size, int), limit % 1
        place[np.concatenate(members)] = np.concatenate([np.arange(len(each)) for each in members])
        levels = product(sorted({0.0, fraction, 1.0}), repeat=most)
        patterns = [each for each in levels if not fraction or each.count(fraction) < 2]
        shares, counted = np.array(patterns)[:, place], np.isin(np.arange(support.size), budget.values)
        used = np.array([np.bincount(of_input, row * counted) for row in shares])
        possible = used <= limit + (fraction > 0) * min(fraction, 1 - fraction) / 2
        points = origin + shares * possible[:, of_input] * steps
        return Items(of_row, of_output, of_input, points, used * possible, limit)

    def costs(self, recourse: Recourse, reactions: Floats, slopes: Floats) -> Floats:
        """Return patterns × items, from the reaction at each pattern and the slopes of the offset."""
        count = self.used.shape[1]
        return np.array(
            [
                np.bincount(self.of_output, reaction * recourse.b, count)
                + np.bincount(self.of_input, point * slopes, count)
                for reaction, point in zip(reactions, self.points)
            ]
        )

    def worst_point(self, costs: Floats) -> Floats:
        """Maximise by dynamic programming over the count of full shares, and whether a fraction is taken."""
        full_shares, count = np.floor(self.used).astype(int), self.used.shape[1]
        fractions = 1 * (self.used > full_shares)
        best = np.zeros((2, 1 + math.floor(self.budget)))
        choices = np.zeros((count, *best.shape), np.int8)
        for item in range(count):
            options = np.full((len(costs), *best.shape), -np.inf)
            for option, fraction, full, cost in zip(
                options, fractions[:, item], full_shares[:, item], costs[:, item]
            ):
                option[fraction:, full:] = best[: 2 - fraction, : best.shape[1] - full] + cost
            best, choices[item] = options.max(axis=0), options.argmax(axis=0)
        chosen, fraction, full = np.zeros(count, int), 1, best.shape[1] - 1
        for item in reversed(range(count)):
            chosen[item] = pattern = choices[item, fraction, full]
            fraction, full = fraction - fractions[pattern, item], full - full_shares[pattern, item]
        return self.points[chosen[self.of_input], np.arange(len(self.of_input))]
