"""Checks a decision rule on all of the support and bounds its cost, by arithmetic in any units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dro_spec.arrays import TINY, Flags, Floats, Indices, grouped, renumbering, with_one
from dro_spec.certificate import FeasibleRule
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import ROUNDING
from dro_spec.model.ambiguity import Dual
from dro_spec.model.duals import right_hand_sides
from dro_spec.model.peaks import max_gains
from dro_spec.model.recourse import Recourse
from dro_spec.solvers import Backend


@dataclass(frozen=True, eq=False)
class RuleCosts:
    """A rule's cost at each centre, and the most that a unit step away from the centre adds to it."""

    at_centres: Floats
    rates: Floats  # (up, down) × centres × values
    terms: Floats  # the sizes of the terms that were summed to `at_centres`

    @staticmethod
    def with_slopes(at_centres: Floats, slopes: Floats, terms: Floats) -> RuleCosts:
        """Use the same slopes, (up, down) × values, at every centre."""
        return RuleCosts(at_centres, np.repeat(slopes[:, None], len(at_centres), axis=1), terms)


@dataclass(frozen=True, eq=False)
class RuleChecker:
    """Checks and evaluates rules that are functions of the recourse's inputs, at one decision."""

    recourse: Recourse
    first_stage: Floats
    backend: Backend
    deadline: Deadline

    @cached_property
    def _terms(self) -> Floats:
        return self.recourse.terms_at(self.first_stage)

    @cached_property
    def _sizes(self) -> Floats:
        return right_hand_sides(self.recourse.absolute.terms_at(np.abs(self.first_stage)))

    @cached_property
    def _moving(self) -> tuple[Indices, ...]:
        """The pairs of a row and an uncertain value on which its right-hand side depends."""
        return self._sizes[:, 1:].nonzero()

    def _rates(self, rule: FeasibleRule) -> tuple[Indices, Indices, Floats, Floats]:
        """Return pairs of a constraint and a value, what a unit step adds to the slack, and its terms."""
        size, (rows, values) = len(self.recourse.inputs), self._moving
        terms = [self.recourse.limits.products(slopes) for slopes in (rule.up, rule.down)]
        places, owner = np.unique(
            np.concatenate([rows * size + values, *(term[0] * size + term[1] for term in terms)]),
            return_inverse=True,
        )
        of_sides, *owners = np.split(owner, np.cumsum([len(rows), len(terms[0][0])]))
        rates, sizes = (
            np.array([np.bincount(at, of(term[2]), len(places)) for at, term in zip(owners, terms)], float)
            for of in (np.positive, np.abs)
        )
        rates[:, of_sides] -= np.outer([1, -1], self._terms[rows, 1 + values])
        sizes[:, of_sides] += self._sizes[rows, 1 + values]
        return places // max(size, 1), places % max(size, 1), rates, sizes

    def broken(self, rule: FeasibleRule, share: float) -> Flags:
        """Flag the rows of `recourse.limits` that the rule violates by more than `share` of their terms."""
        recourse, support = self.recourse, self.recourse.support
        limit, value, rates, sizes = self._rates(rule)
        bounds, count = np.append(-recourse.lower, recourse.upper), recourse.limits.shape[0]
        equality = np.append(recourse.equality, np.zeros(len(bounds), bool))
        ranges = support.upper - support.lower
        rounding = ROUNDING * np.bincount(limit, sizes.max(axis=0) * ranges[value], count)
        anchor, at = rule.anchor, with_one(rule.anchor)
        rooms = np.maximum([support.upper - anchor, anchor - support.lower], 0.0)
        slack = recourse.limits @ rule.base + np.append(-right_hand_sides(self._terms) @ at, bounds)
        sides = np.append(self._sizes @ np.abs(at), np.zeros(len(bounds)))
        allowed = rounding + share * (abs(recourse.limits) @ np.abs(rule.base) + sides)
        broken = np.zeros(count, bool)
        for sign, counts in ((1.0, np.ones(count, bool)), (-1.0, equality)):
            falls, room = -sign * rates - share * sizes, sign * slack + allowed
            on_box = np.bincount(limit, np.maximum((falls * rooms[:, value]).max(axis=0), 0.0), count)
            (doubtful,) = (counts & ~(on_box <= room)).nonzero()
            if len(doubtful) and not support.is_box:
                place, dense = renumbering(doubtful, count)[limit], np.zeros((2, len(doubtful), support.size))
                dense[:, place[place >= 0], value[place >= 0]] = falls[:, place >= 0]
                deepest = max_gains(dense, anchor, support, self.backend, self.deadline, -np.inf)
                doubtful = doubtful[~(deepest <= room[doubtful])]
            broken[doubtful] = True
        return broken

    def costs(self, rule: FeasibleRule, centres: Floats) -> RuleCosts:
        b, support, offset = self.recourse.b, self.recourse.support, self._terms[len(self.recourse.rows)]
        up, down = rule.up.T @ b + offset[1:], rule.down.T @ b - offset[1:]
        steps = centres - rule.anchor
        added = np.maximum(steps, 0.0) * up + np.maximum(-steps, 0.0) * down
        # A step from a centre may pass the anchor, and so have both slopes. The larger bounds them.
        rates = [
            np.where(ahead >= 0, onward, np.where(end == rule.anchor, -back, np.maximum(onward, -back)))
            for ahead, onward, back, end in (
                (steps, up, down, support.upper),
                (-steps, down, up, support.lower),
            )
        ]
        terms = np.append(b * rule.base, offset * with_one(rule.anchor))
        return RuleCosts(
            terms.sum() + added.sum(axis=1), np.array(rates), np.abs(terms).sum() + np.abs(added).sum(axis=1)
        )

    def costs_by_centre(
        self, rules: Sequence[FeasibleRule], rule_of_centre: Indices, centres: Floats
    ) -> RuleCosts:
        found = RuleCosts(np.zeros(len(centres)), np.zeros((2, *centres.shape)), np.zeros(len(centres)))
        for rule, members in zip(rules, grouped(rule_of_centre, np.arange(len(rules)))):
            costs = self.costs(rule, centres[members])
            found.at_centres[members] = costs.at_centres
            found.rates[:, members] = costs.rates
            found.terms[members] = costs.terms
        return found

    def levels(
        self, costs: RuleCosts, centres: Floats, dual: Dual, prices: Floats, on_box: bool = False
    ) -> Floats:
        """Return the lowest level of each majorant above the rule's cost. `on_box` is quicker but weaker."""
        slope, spread = separable_rates(dual, self.recourse.inputs, prices, costs.rates)
        rates = costs.rates - np.array([np.atleast_2d(slope + spread), np.atleast_2d(spread - slope)])
        support, enough = self.recourse.support, np.inf if on_box else 0.0
        return costs.at_centres + max_gains(rates, centres, support, self.backend, self.deadline, enough)


def separable_rates(dual: Dual, inputs: Indices, prices: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """Return a separable penalty that is at most the dual's, and equals it along the steepest `rates`."""
    if dual.separable or dual.distance is None:
        return dual.rates(inputs, prices)
    metric = dual.distance.metric[inputs]
    steepness = np.maximum(rates.max(axis=0), 0.0) / metric
    length = np.linalg.norm(steepness, 2 if dual.distance.norm == 2 else 1, axis=-1, keepdims=True)
    return 0 * steepness, prices[dual.distance.price] * metric * steepness / np.maximum(length, TINY)
