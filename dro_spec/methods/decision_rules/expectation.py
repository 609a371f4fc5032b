"""The worst expected cost of a rule, as rows of its linear program.

The majorant of each centre, as the ambiguity set's dual gives it, must cover the rule's cost.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dro_spec.arrays import TINY, Floats, Indices, Sparse
from dro_spec.core.tolerances import SOLVER_TOLERANCE
from dro_spec.methods.decision_rules.cells import Cell, point_cell
from dro_spec.methods.decision_rules.counterpart import Counterpart, Requirements, gathered
from dro_spec.methods.decision_rules.features import RulePart
from dro_spec.model.ambiguity import Dual
from dro_spec.solvers import Program


class Expectation:
    def __init__(self, dual: Dual, counterpart: Counterpart) -> None:
        self.dual, self._counterpart = dual, counterpart
        self._prices = counterpart.variables(len(dual.price_cost), dual.price_lower, cost=dual.price_cost)
        self._cones: list[tuple[Indices, Indices]] = []  # rates, and their shares of the price

    @property
    def _price(self) -> Indices:
        """The variable that is the price of distance."""
        assert self.dual.distance is not None
        return self._prices[[self.dual.distance.price]]

    def cover(self, part: RulePart, cells: Sequence[Cell], cost: Sequence[ArrayLike]) -> None:
        """`cost` holds the functions, variables and values of the part's second-stage cost."""
        counterpart, dual, inputs = self._counterpart, self.dual, part.recourse.inputs
        linear = 1 + np.arange(len(inputs))
        absolute = linear + len(inputs) + len(part.features)
        shared: list[tuple[ArrayLike, ...]] = [(cost[0], cost[1], -np.asarray(cost[2]))]
        if dual.spreads is not None:
            shared.append((absolute, self._prices[dual.spreads[inputs]], 1.0))
        kinked = dual.spreads is not None or dual.distance is not None
        levels = counterpart.variables(len(dual.weights), cost=dual.weights)
        for level, centre in zip(levels, dual.centres[:, inputs]):
            for cell in cells if dual.reaches_support else [point_cell(centre, part.features)]:
                terms = [*shared, (0, level, 1.0)]
                if dual.slopes is not None:
                    slopes = self._prices[dual.slopes[inputs]]
                    terms += [(linear, slopes, 1.0), (0, slopes, -centre)]
                if dual.distance:
                    rates = self._rates(len(inputs), dual.distance.norm)
                    terms.append((absolute, rates, dual.distance.metric[inputs]))
                functions, variables, values = gathered(*terms)
                wanted = Requirements(1, np.zeros(len(values), int), functions, variables, values)
                counterpart.require(wanted, cell, centre if kinked else None)

    def _rates(self, size: int, norm: float) -> Indices:
        """Variables whose dual norm is at most the price of distance."""
        if norm == 1:
            return self._price
        counterpart, axis = self._counterpart, np.arange(size)
        rates = shares = counterpart.variables(size, 0.0)
        if norm == 2:
            # rate² ≤ share × price, at first by a few tangents.
            shares = counterpart.variables(size, 0.0)
            self._cones.append((rates, shares))
            for ratio in (1.0, 1 / math.sqrt(size)):
                counterpart.rows(
                    size, (axis, shares, 1.0), (axis, rates, -2 * ratio), (axis, self._price, ratio**2)
                )
        counterpart.rows(1, (0, self._price, 1.0), (0, shares, -1.0))
        return rates

    def shortfall(self, values: Floats) -> float:
        """What must be added to the objective of a solution, because tangents only approximate the cones."""
        if not self._cones or self.dual.distance is None:
            return 0.0
        needed = max(float(np.linalg.norm(values[rates])) for rates, _ in self._cones)
        return self.dual.price_cost[self.dual.distance.price] * max(needed - values[self._price[0]], 0.0)

    def add_tangents(self, program: Program, values: Floats) -> bool:
        """Cut a solution off from the cones that it misses, and say whether there are any."""
        if not self._cones:
            return False
        rates, shares = (np.array(side) for side in zip(*self._cones))
        price, lengths = values[self._price[0]], np.linalg.norm(values[rates], axis=1, keepdims=True)
        ratios = values[rates] / np.maximum(lengths, TINY)
        missed = (lengths > price) & (
            2 * ratios * values[rates] - ratios**2 * price > values[shares] + 2 * SOLVER_TOLERANCE
        )
        row, ratios = np.arange(missed.sum()), ratios[missed]
        entries = gathered(
            (row, shares[missed], 1.0), (row, rates[missed], -2 * ratios), (row, self._price, ratios**2)
        )
        program.add_rows(Sparse.of((len(row), len(values)), *entries), 0.0 * row, np.full(len(row), np.inf))
        return bool(len(row))
