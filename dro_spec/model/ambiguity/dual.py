"""The dual of an ambiguity set, which the master, the oracles and the decision rules share.

Each *centre* has a majorant, which must lie above the cost of reacting on all of the support:

    φ(ξ) = level + slopes'step + spreads'|step| + distance × ‖metric × step‖,    step = ξ − centre.

The slopes, spreads and distance are *prices*: dual variables of the set, shared by all centres. The worst
expected cost is the least weighted sum of the levels plus the cost of the prices. The centres with their
weights are themselves a distribution of the set.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dro_spec.arrays import Floats, Indices
from dro_spec.model.ambiguity.penalties import EuclideanPenalty, InfinityPenalty, Penalty, SeparablePenalty
from dro_spec.model.polytope import Polytope
from dro_spec.solvers import Backend


@dataclass(frozen=True, eq=False)
class Distance:
    price: int
    metric: Floats
    norm: float


@dataclass(frozen=True, eq=False)
class Dual:
    """`inputs`, wherever it appears, are the uncertain values of one independent part of the problem."""

    centres: Floats
    weights: Floats
    price_lower: Floats = field(default_factory=lambda: np.zeros(0))  # zero, or −inf for a free price
    price_cost: Floats = field(default_factory=lambda: np.zeros(0))
    slopes: Indices | None = None  # the index of the price of each uncertain value's mean
    spreads: Indices | None = None
    distance: Distance | None = None  # under a norm other than 1, it is the only price
    reaches_support: bool = True  # False if only the centres can occur
    centre_of_sample: Indices | None = None  # present if the centres are samples

    @staticmethod
    def around_samples(samples: Floats, weights: Floats) -> Dual:
        """Make one centre for each distinct sample, so that repeats and their order change nothing."""
        centres, owner = np.unique(samples, axis=0, return_inverse=True)
        owner = owner.reshape(-1)
        return Dual(centres, np.bincount(owner, weights) + 0.0, centre_of_sample=owner)

    @property
    def sample_centres(self) -> Indices:
        """The centre of each sample. Without samples, each centre counts as one."""
        return np.arange(len(self.weights)) if self.centre_of_sample is None else self.centre_of_sample

    @cached_property
    def first_samples(self) -> Indices:
        """The first sample of each centre."""
        return np.unique(self.sample_centres, return_index=True)[1]

    @property
    def separable(self) -> bool:
        """Whether the penalty is a sum over the uncertain values."""
        return self.distance is None or self.distance.norm == 1

    @property
    def has_support_cuts(self) -> bool:
        """Whether a few rows can hold a dual vertex below the majorant on all of the support."""
        return self.centre_of_sample is None and len(self.centres) == 1 and self.distance is None

    @property
    def deviations(self) -> Floats | None:
        """The limits on the mean absolute deviations, if the set fixes only those and the means."""
        slopes, spreads = self.slopes, self.spreads
        if slopes is None or spreads is None or not (self.has_support_cuts and self.reaches_support):
            return None
        separate = len({*slopes.tolist(), *spreads.tolist()}) == len(slopes) + len(spreads)
        exact_mean = np.isinf(self.price_lower[slopes]).all() and not self.price_cost[slopes].any()
        return (
            self.price_cost[spreads]
            if separate and exact_mean and not self.price_lower[spreads].any()
            else None
        )

    @property
    def is_robust(self) -> bool:
        """Whether all the mass may go to any point."""
        return self.reaches_support and not len(self.price_cost)

    def charges(self, inputs: Indices, steps: Floats) -> tuple[Indices, Floats]:
        """Return the indices of the prices that apply, and their coefficients for each step from a centre."""
        prices, amounts = [np.zeros(0, int)], [steps[:, :0]]
        if self.slopes is not None:
            prices.append(self.slopes[inputs])
            amounts.append(steps)
        if self.spreads is not None:
            prices.append(self.spreads[inputs])
            amounts.append(np.abs(steps))
        if distance := self.distance:
            prices.append(np.array([distance.price]))
            lengths = np.linalg.norm(steps * distance.metric[inputs], distance.norm, axis=1, keepdims=True)
            amounts.append(lengths)
        return np.concatenate(prices), np.hstack(amounts)

    def rates(self, inputs: Indices, prices: Floats) -> tuple[Floats, Floats]:
        """Return a separable penalty's coefficients of the step and of its absolute value."""
        zeros = np.zeros(len(inputs), prices.dtype)
        slope = zeros if self.slopes is None else prices[self.slopes[inputs]]
        spread = zeros if self.spreads is None else prices[self.spreads[inputs]]
        if distance := self.distance:
            spread = spread + prices[distance.price] * distance.metric[inputs]
        return slope, spread

    def penalty(
        self, inputs: Indices, support: Polytope, backend: Backend, unit: Floats | None = None
    ) -> Penalty:
        """Return the penalty of one part. With `unit`, each value is measured in multiples of that."""
        centres, scale = self.centres[:, inputs], np.ones(len(inputs)) if unit is None else unit
        if unit is not None:
            lengths = abs(support.matrix) @ unit
            rows, sides = support.matrix.scaled(1 / lengths, unit), support.h / lengths
            support = Polytope(support.lower / unit, support.upper / unit, rows, sides, support.equality)
            centres = centres / unit
        if not self.reaches_support:
            box = Polytope.box(support.lower, support.upper)
            penalty = SeparablePenalty(box, centres, backend)
            penalty.above = penalty.below = np.zeros_like(centres)
            return penalty

        def rates(prices: Floats) -> tuple[Floats, Floats]:
            slope, spread = self.rates(inputs, prices)
            return slope * scale, spread * scale

        if self.distance is None or self.separable:
            return SeparablePenalty(support, centres, backend, rates)
        shape = EuclideanPenalty if self.distance.norm == 2 else InfinityPenalty
        return shape(support, centres, backend, self.distance.metric[inputs] * scale)
