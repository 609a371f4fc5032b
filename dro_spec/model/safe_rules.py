"""Where a rule for the whole second stage fails, and what it costs at worst. It is arithmetic, in any
units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dro_spec.ambiguity import Dual
from dro_spec.arrays import TINY, Flags, Floats, Indices, grouped, with_one
from dro_spec.deadline import Deadline
from dro_spec.model.duals import right_hand_sides
from dro_spec.model.peaks import peaks
from dro_spec.model.recourse import Recourse
from dro_spec.policy.parts import SafeRule
from dro_spec.solvers import Backend
from dro_spec.tolerances import ROUNDING


@dataclass(frozen=True, eq=False)
class RuleCosts:
    """Of a rule at each centre: its cost there, and the most that each unit of a step away adds."""

    at_centres: Floats
    rates: Floats  # (up, down) × centres × values
    terms: Floats  # the sizes of those of `at_centres`


@dataclass(frozen=True, eq=False)
class RuleJudge:
    """Rules here are over the recourse's own inputs. Its *limits* are its rows, then its variables' lower
    bounds, then their upper bounds."""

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

    def broken(self, rule: SafeRule, share: float) -> Flags:
        """The limits that it misses somewhere, by more than `share` of their terms."""
        recourse, sides, support = self.recourse, right_hand_sides(self._terms), self.recourse.support
        C, count = recourse.C, len(recourse.rows)
        moves = np.array([rule.up.dense(), rule.down.dense()])
        rates = np.array(
            [np.vstack([C @ own - sign * sides[:, 1:], own, -own]) for own, sign in zip(moves, (1, -1))]
        )
        sizes = np.array([np.vstack([abs(C) @ own + self._sizes[:, 1:], own, own]) for own in np.abs(moves)])
        bounds = np.append(-recourse.lower, recourse.upper)
        if rule.base is None or rule.anchor is None:
            # The reaction that it starts from may have no slack at all.
            allowed = share * sizes + ROUNDING * sizes.max(axis=(0, 2), keepdims=True, initial=0.0)
            rates[:, :count][:, recourse.equality] = -np.abs(rates[:, :count][:, recourse.equality])
            return (rates < -allowed).any(axis=(0, 2)) & np.append(np.ones(count, bool), np.isfinite(bounds))
        base, at = rule.base, with_one(rule.anchor)
        slack = np.concatenate([C @ base - sides @ at, np.append(base, -base) + bounds])
        size = np.concatenate(
            [abs(C) @ np.abs(base) + self._sizes @ np.abs(at), np.abs(np.append(base, base))]
        )
        allowed = share * size + ROUNDING * sizes.max(axis=0) @ (support.upper - support.lower)
        (equal,) = recourse.equality.nonzero()
        limits = np.append(np.arange(len(slack)), equal)
        signs = np.append(np.ones(len(slack)), -np.ones(len(equal)))
        room = signs * slack[limits] + allowed[limits]
        broken = np.zeros(len(slack), bool)
        moving = (sizes.sum(axis=(0, 2))[limits] > 0) & np.isfinite(room)
        broken[limits[~moving & ~(room >= 0)]] = True
        limits, signs, room = limits[moving], signs[moving, None], room[moving]
        falls = -signs * rates[:, limits] - share * sizes[:, limits]
        broken[limits[~(peaks(falls, rule.anchor, support, self.backend, self.deadline, room) <= room)]] = (
            True
        )
        return broken

    def costs(self, rule: SafeRule, centres: Floats) -> RuleCosts:
        """For a rule without a base, the best reaction's cost at each centre is still to be added."""
        b, support, offset = self.recourse.b, self.recourse.support, self._terms[len(self.recourse.rows)]
        up, down = rule.up.T @ b + offset[1:], rule.down.T @ b - offset[1:]
        if rule.base is None or rule.anchor is None:
            zeros = np.zeros(len(centres))
            return RuleCosts(zeros, np.array([up, down])[:, None] + zeros[:, None], zeros)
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
        self, rules: Sequence[SafeRule], rule_of_centre: Indices, centres: Floats
    ) -> RuleCosts:
        found = RuleCosts(np.zeros(len(centres)), np.zeros((2, *centres.shape)), np.zeros(len(centres)))
        for rule, own in zip(rules, grouped(rule_of_centre, np.arange(len(rules)))):
            costs = self.costs(rule, centres[own])
            found.at_centres[own], found.rates[:, own], found.terms[own] = (
                costs.at_centres,
                costs.rates,
                costs.terms,
            )
        return found

    def levels(
        self, costs: RuleCosts, centres: Floats, dual: Dual, prices: Floats, on_box: bool = False
    ) -> Floats:
        """The least at which each centre's majorant covers the rule's cost. `on_box` is quicker, and
        higher."""
        slope, spread = separable_rates(dual, self.recourse.inputs, prices, costs.rates)
        rates = costs.rates - np.array([np.atleast_2d(slope + spread), np.atleast_2d(spread - slope)])
        support = self.recourse.support
        return costs.at_centres + peaks(
            rates, centres, support, self.backend, self.deadline, np.inf if on_box else 0.0
        )


def separable_rates(dual: Dual, inputs: Indices, prices: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """A separable penalty that is nowhere above the dual's own, and equals it along the steepest `rates`."""
    if dual.separable or dual.distance is None:
        return dual.rates(inputs, prices)
    metric = dual.distance.metric[inputs]
    steepness = np.maximum(rates.max(axis=0), 0.0) / metric
    length = np.linalg.norm(steepness, 2 if dual.distance.norm == 2 else 1, axis=-1, keepdims=True)
    return 0 * steepness, prices[dual.distance.price] * metric * steepness / np.maximum(length, TINY)
