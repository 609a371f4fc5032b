"""Recognises supports whose rows are budgets on disjoint groups of values, and enumerates their vertices.

A value is measured by the *share* of its range that it has moved from the end where it uses least budget. At
a vertex, each budget has at most one fractional share.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices, Sparse, grouped
from dro_spec.core.tolerances import BUDGET_ROUNDING
from dro_spec.core.tuning import model as tuning
from dro_spec.model.polytope import Polytope


@dataclass(frozen=True, eq=False)
class Budget:
    """low ≤ weights'shares ≤ high. The largest weight is one."""

    values: Indices
    weights: Floats
    low: float
    high: float

    @property
    def uniform(self) -> bool:
        return bool((self.weights == 1).all())

    def fixed(self, chosen: Flags, shares: Floats | float) -> Budget:
        """Fix the chosen values at these shares, and return the budget on the others."""
        used = float((self.weights * shares)[chosen].sum())
        values, weights = self.values[~chosen], self.weights[~chosen]
        low, high = _snapped(np.array([self.low, self.high]) - used)
        return replace(self, values=values, weights=weights, low=float(low), high=float(high))

    @cached_property
    def _limits(self) -> tuple[float, float, list[float]]:
        """The range of the budget used by 0/1 vertices, and the limits at which fractional vertices lie."""
        total = float(self.weights.sum())
        low, high = self.low, min(self.high, total)
        tight = {
            limit
            for limit in (low, high)
            if BUDGET_ROUNDING < limit < total - BUDGET_ROUNDING and low <= high
        }
        return low - BUDGET_ROUNDING, high + BUDGET_ROUNDING, sorted(tight)

    @cached_property
    def count(self) -> float:
        """The number of its vertices, which is an estimate unless the weights are equal."""
        size, (low, high, tight) = len(self.weights), self._limits
        if size > tuning.COUNTED_VALUES:
            return math.inf if high > 2 else float(size) ** max(high + 1, 0)
        unit = 1.0 if self.uniform else max(high, BUDGET_ROUNDING) / tuning.COUNTING_BINS
        ways = np.eye(1, 2 + max(int(high / unit), 0))[0]
        for step in np.rint(self.weights / unit).astype(int):
            ways[step:] = ways[step:] + ways[: max(len(ways) - step, 0)]
        used, mean = unit * np.arange(len(ways)), self.weights.mean() if size else 1.0
        count = ways[(used >= low) & (used <= high)].sum()
        for limit in tight:
            room = limit - used
            larger = (self.weights > room[:, None] + BUDGET_ROUNDING).mean(axis=1) * (room > BUDGET_ROUNDING)
            count += ways @ (larger * np.maximum(size - used / mean, 1))
        return float(count)

    def vertices(self) -> Iterator[Floats]:
        """Yield the vertices as shares, in chunks. Neighbours in a chunk differ in few shares."""
        low, high, tight = self._limits
        for sets in _subsets(self.weights, low, high):
            yield sets + 0.0
        for limit in tight:
            for sets in _subsets(self.weights, limit - 1 + BUDGET_ROUNDING, limit - BUDGET_ROUNDING):
                room = limit - sets @ self.weights
                which, loose = (~sets & (self.weights > room[:, None] + BUDGET_ROUNDING)).nonzero()
                shares = sets[which] + 0.0
                shares[np.arange(len(which)), loose] = room[which] / self.weights[loose]
                yield shares


def _subsets(weights: Floats, low: float, high: float) -> Iterator[Flags]:
    """Yield the subsets whose weight is within the limits. The last few items follow a Gray code."""
    split = max(len(weights) - tuning.GRAY_CODE_BITS, 0)
    numbers = np.arange(2 ** (len(weights) - split))
    table = ((numbers ^ numbers >> 1)[:, None] >> np.arange(len(weights) - split) & 1).astype(bool)
    sums, ahead = table @ weights[split:], np.append(np.cumsum(weights[::-1])[::-1], 0.0)
    table, sums = table[sums <= high], sums[sums <= high]
    stack: list[tuple[tuple[int, ...], float]] = [((), 0.0)]
    while stack:
        chosen, used = stack.pop()
        if len(tails := table[(sums >= low - used) & (sums <= high - used)]):
            sets = np.zeros((len(tails), len(weights)), bool)
            sets[:, split:], sets[:, list(chosen)] = tails, True
            yield sets
        stack += [
            ((*chosen, item), used + weights[item])
            for item in range(chosen[-1] + 1 if chosen else 0, split)
            if used + weights[item] <= high and used + ahead[item] >= low
        ]


@dataclass(frozen=True, eq=False)
class Budgets:
    """A point is `origin + shares × steps`. A value in no row has a budget to itself, without limits."""

    origin: Floats
    steps: Floats
    budgets: Sequence[Budget]

    @staticmethod
    def of(support: Polytope) -> Budgets | None:
        ranges = support.upper - support.lower
        H = support.matrix.only(ranges[support.matrix.columns] > 0)
        H = Sparse.of(H.shape, H.rows, H.columns, H.values)
        # Rows that share a value must have the same values, and so the same first row.
        first = np.full(support.size, len(support.h))
        np.minimum.at(first, H.columns, H.rows)
        leader = first[H.columns]
        if (np.diff(leader)[np.diff(H.rows) == 0] != 0).any():
            return None
        origin, steps, budgets = support.lower.copy(), ranges.copy(), []
        slack = support.h - support.lower @ support.matrix.T
        for entries in grouped(leader):
            rows, values = (np.array(sorted(set(axis[entries].tolist()))) for axis in (H.rows, H.columns))
            if len(rows) * len(values) != len(entries):
                return None
            lines = H.values[entries].reshape(len(rows), -1) * ranges[values]
            direction = lines[0] / np.abs(lines[0]).max()
            multiples = lines @ direction / (direction @ direction)
            if (np.abs(lines - np.outer(multiples, direction)) > BUDGET_ROUNDING * np.abs(lines)).any():
                return None
            falling = values[direction < 0]
            origin[falling], steps[falling] = support.upper[falling], -ranges[falling]
            limits = _snapped((slack[rows] - lines[:, direction < 0].sum(axis=1)) / multiples)
            low = limits[(multiples < 0) | support.equality[rows]].max(initial=-np.inf)
            high = limits[(multiples > 0) | support.equality[rows]].min(initial=np.inf)
            budgets.append(
                Budget(values, _snapped(np.abs(direction), 1.0), float(min(low, high)), float(high))
            )
        free = np.flatnonzero(first == len(support.h))
        return Budgets(
            origin,
            steps,
            [*budgets, *(Budget(value, np.ones(1), -np.inf, np.inf) for value in free[:, None])],
        )

    @property
    def uniform(self) -> bool:
        return all(budget.uniform for budget in self.budgets)

    def where_highest(self, trend: Floats) -> Budgets:
        """Keep only the vertices at which a monotone cost can be highest. The cost is nondecreasing in the
        values whose `trend` is 1, and nonincreasing in those with −1."""
        along, budgets = trend * np.sign(self.steps), []
        origin, steps = self.origin.copy(), self.steps.copy()
        for budget in self.budgets:
            trends = along[budget.values]
            if budget.high >= budget.weights.sum() or ((trends <= 0).all() and budget.low > 0):
                # Only the lower limit matters, so measure from the other end.
                values, total = budget.values, float(budget.weights.sum())
                origin[values], steps[values] = origin[values] + steps[values], -steps[values]
                budget, trends = replace(budget, low=total - budget.high, high=total - budget.low), -trends
            budget = budget.fixed((trends < 0) & (budget.low <= 0), 0.0)
            if (trend[budget.values] * steps[budget.values] > 0).all():
                budget = replace(budget, low=max(budget.low, min(budget.high, float(budget.weights.sum()))))
            budgets.append(budget)
        return Budgets(origin, steps, budgets)

    def shares(self, value: int) -> set[float]:
        """Return the shares that a value can have at a vertex, if its budget has equal weights."""
        budget = next(budget for budget in self.budgets if value in budget.values)
        return {
            0.0,
            1.0,
            *(limit % 1 for limit in (budget.low, budget.high) if 0 < limit < len(budget.values)),
        }

    def fixed(self, value: int, share: float) -> Budgets:
        origin = self.origin.copy()
        origin[value] += share * self.steps[value]
        budgets = [
            budget.fixed(budget.values == value, share) if value in budget.values else budget
            for budget in self.budgets
        ]
        return Budgets(origin, self.steps, budgets)

    @property
    def count(self) -> float:
        counts = [budget.count for budget in self.budgets]
        return math.prod(counts) if all(counts) else 0.0

    def vertices(self, most: int) -> Iterator[Floats]:
        """Yield the vertices as points, in chunks of about `most`."""
        if not self.count and self.uniform:
            return
        inner, budgets = self.origin[None], sorted(self.budgets, key=lambda each: each.count)
        while budgets and len(inner) * budgets[0].count <= most:
            moves = np.vstack([inner[:0], *self._moves(budgets.pop(0))])
            inner = (moves[:, None] + inner).reshape(-1, len(self.origin))
        waiting, size = [], 0
        for chunk in self._sums(inner, budgets, most):
            waiting.append(chunk)
            if (size := size + len(chunk)) >= most:
                yield np.vstack(waiting)
                waiting, size = [], 0
        if size:
            yield np.vstack(waiting)

    def _moves(self, budget: Budget) -> Iterator[Floats]:
        for shares in budget.vertices():
            moves = np.zeros((len(shares), len(self.origin)))
            moves[:, budget.values] = shares * self.steps[budget.values]
            yield moves

    def _sums(self, inner: Floats, budgets: Sequence[Budget], most: int) -> Iterator[Floats]:
        """Yield every sum of a row of `inner` and a move to one vertex of each budget."""
        if not budgets:
            yield inner
            return
        step = max(1, most // max(len(inner), 1))
        for moves in self._moves(budgets[0]):
            for start in range(0, len(moves), step):
                sums = moves[start : start + step, None] + inner
                yield from self._sums(sums.reshape(-1, inner.shape[1]), budgets[1:], most)


def _snapped(numbers: Floats, only: float | None = None) -> Floats:
    """Round the numbers that are integers, or equal to `only`, but for rounding error."""
    nearest = np.rint(np.nan_to_num(numbers, posinf=0.0, neginf=0.0)) if only is None else only
    return np.where(
        np.abs(numbers - nearest) <= BUDGET_ROUNDING * np.maximum(np.abs(nearest), 1), nearest, numbers
    )
