"""A shortcut for one point, where the number of calls into NumPy is all that counts."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.policy.parts import PolicyData
from dro_spec.policy.selection import ROUNDING, Selector

_MOST_NUMBERS = 2_000_000  # in the tables that are kept for pieces


class SinglePoint:
    """It answers only within the box, where the favourite piece of each block clearly applies."""

    def __init__(
        self,
        policy: PolicyData,
        conditions: Floats,
        selectors: Sequence[Selector],
        feasible: Sequence[Floats],
    ) -> None:
        self._policy, self._selectors, self._conditions = policy, selectors, conditions
        self._bounds = list(zip(policy.support.lower.tolist(), policy.support.upper.tolist()))
        self._feasible = feasible
        self._usable = not policy.transforms and all(own.families for own in selectors)
        self._places = [np.append(0, own.block.inputs + 1).astype(np.intp) for own in selectors]
        self._tables: dict[tuple[int, int], Floats] = {}
        self._kept, self._plain = 0, policy.support.is_plain

    def react(self, point: Floats) -> tuple[float, Floats] | None:
        numbers = point.tolist()
        if not self._usable or not all(low <= own <= high for own, (low, high) in zip(numbers, self._bounds)):
            return None
        whole = np.array([1.0, *numbers])
        if len(self._conditions) and not min(self._conditions.dot(whole).tolist()) >= 0:
            return None
        if not (self._plain or self._policy.support.meets_the_rest(point[None])[0]):
            return None
        value, decision = float(whole.dot(self._policy.offset)), np.empty(len(self._policy.decision_names))
        for number, (selector, feasible) in enumerate(zip(self._selectors, self._feasible)):
            local, outputs = whole.take(self._places[number]), selector.block.outputs
            if len(feasible) and not feasible.dot(local).min() >= 0:
                return None
            results = self._table(number, selector.favourite_at(local)).dot(local)
            own = results[len(outputs) :].tolist()
            if not min(own[1:]) >= -ROUNDING:
                return None
            value += own[0]
            decision[outputs] = results[: len(outputs)]
        return (value, decision) if math.isfinite(value + sum(decision.tolist())) else None

    def _table(self, number: int, place: int) -> Floats:
        """A piece's decision, value and conditions."""
        if (table := self._tables.get((number, place))) is None:
            selector = self._selectors[number]
            piece = selector.block.pieces[place]
            table = np.vstack(
                [piece.decision.dense(), selector.block.values[piece.value], selector.region(place)]
            )
            if self._kept < _MOST_NUMBERS:
                self._tables[number, place], self._kept = table, self._kept + table.size
        return table
