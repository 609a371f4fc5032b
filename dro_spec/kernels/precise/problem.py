"""A linear program as plain data, and the one measure by which answers to it are judged.

A row holds if it misses by at most a small share of the sum of the sizes of its own terms, and so does a
column of the dual (Oettli and Prager). An answer that passes is exact for a program whose every number is
within that share of the given one. No choice of units changes the verdict.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices, Sparse, at_least
from dro_spec.core.tolerances import BACKWARD_ERROR, CANCELLATION, ROUNDING


def finite(values: Floats) -> Floats:
    return np.where(np.isinf(values), 0.0, values)


@dataclass(frozen=True, eq=False)
class LinearProblem:
    """min cost'v over row_lower ≤ matrix × v ≤ row_upper and lower ≤ v ≤ upper.

    The rows' limits and `sizes` may have a leading axis, for several programs that differ in nothing else.
    Values and multipliers then have it too. So may the cost, for all but `is_optimal`.
    """

    cost: Floats
    matrix: Sparse
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    sizes: Floats | None = None  # of the terms that were summed to each row's limit; by default its own

    @staticmethod
    def at_least(
        cost: Floats,
        matrix: Sparse,
        sides: Floats,
        equality: Flags,
        lower: Floats,
        upper: Floats,
        sizes: Floats | None = None,
    ) -> LinearProblem:
        return LinearProblem(cost, matrix, *at_least(sides, equality), lower, upper, sizes)

    @staticmethod
    def empty() -> LinearProblem:
        none = np.zeros(0)
        return LinearProblem(none, Sparse.of((0, 0)), none, none, none, none)

    @property
    def side_sizes(self) -> Floats:
        if self.sizes is not None:
            return self.sizes
        return np.abs(np.where(np.isinf(self.row_lower), finite(self.row_upper), self.row_lower))

    def with_cost(self, cost: Floats) -> LinearProblem:
        return replace(self, cost=cost)

    def holding(self, held: Flags, values: Floats) -> LinearProblem:
        """With the flagged variables fixed at their values."""
        return replace(
            self, lower=np.where(held, values, self.lower), upper=np.where(held, values, self.upper)
        )

    def one(self, index: int) -> LinearProblem:
        """Picks one program out of several."""
        limits = {"row_lower": self.row_lower[index], "row_upper": self.row_upper[index]}
        return replace(
            self,
            **limits,
            cost=self.cost[index] if self.cost.ndim > 1 else self.cost,
            sizes=self.side_sizes[index],
        )

    def loosened(self, slack: Floats | None = None) -> LinearProblem:
        """Relaxes the rows, by default by as much as rounding may have tightened them."""
        slack = ROUNDING * self.side_sizes if slack is None else slack
        return replace(self, row_lower=self.row_lower - slack, row_upper=self.row_upper + slack)

    def measured_from(self, origin: Floats) -> LinearProblem:
        """For the variables less an origin. Its terms move to the limits, and add only their rounding."""
        moved = self.matrix @ origin
        limits = self.row_lower - moved, self.row_upper - moved
        problem = LinearProblem(self.cost, self.matrix, *limits, self.lower - origin, self.upper - origin)
        cancelled = np.maximum(self.side_sizes - replace(self, sizes=None).side_sizes, 0.0)
        rounding = ROUNDING / BACKWARD_ERROR * (abs(self.matrix) @ np.abs(origin))
        return replace(problem, sizes=problem.side_sizes + cancelled + rounding)

    def directions(self) -> LinearProblem:
        """The recession cone, cut off where an entry reaches one."""
        return LinearProblem(
            self.cost,
            self.matrix,
            np.where(np.isinf(self.row_lower), -np.inf, 0.0),
            np.where(np.isinf(self.row_upper), np.inf, 0.0),
            np.where(np.isinf(self.lower), -1.0, 0.0),
            np.where(np.isinf(self.upper), 1.0, 0.0),
        )

    def homogeneous(self) -> LinearProblem:
        """With zero for every limit and every bound that it has."""
        limits = self.row_lower, self.row_upper, self.lower, self.upper
        row_lower, row_upper, lower, upper = (np.where(np.isinf(own), own, 0.0) for own in limits)
        return LinearProblem(self.cost, self.matrix, row_lower, row_upper, lower, upper)

    def one_sided(self) -> tuple[LinearProblem, Indices, Indices]:
        """The same with all rows "at least", and the rows whose lower and whose upper limits those are."""
        (above,), (below,) = np.isfinite(self.row_lower).nonzero(), np.isfinite(self.row_upper).nonzero()
        matrix = self.matrix.take(rows=above).above(-self.matrix.take(rows=below))
        sides = np.append(self.row_lower[above], -self.row_upper[below])
        return LinearProblem(self.cost, matrix, *at_least(sides, False), self.lower, self.upper), above, below

    def allowed_misses(self, values: Floats) -> Floats:
        """By how much the values may violate each row."""
        return BACKWARD_ERROR * ((abs(self.matrix) @ np.abs(values).T).T + self.side_sizes)

    def broken_rows(self, values: Floats) -> Flags:
        """The rows that the values violate. The values must be within their bounds."""
        activity = (self.matrix @ values.T).T
        miss = np.maximum(self.row_lower - activity, activity - self.row_upper)
        return ~(miss <= self.allowed_misses(values))

    def signed(self, multipliers: Floats) -> Floats:
        """Zeroes the multipliers whose sign belongs to a limit that the row does not have."""
        limit = np.where(multipliers > 0, self.row_lower, self.row_upper)
        return np.where(np.isinf(limit), 0.0, multipliers)

    def reduced_costs(self, multipliers: Floats, with_costs: bool = True) -> Floats:
        """They are zero where their terms cancel. The test is stricter where a bound can take the rest.

        For a ray, pass `with_costs=False`, which leaves out the costs.
        """
        cost = self.cost * with_costs
        reduced = cost - (self.matrix.T @ multipliers.T).T
        size = np.abs(cost) + (abs(self.matrix.T) @ np.abs(multipliers).T).T
        share = np.where(np.isinf(np.where(reduced > 0, self.lower, self.upper)), BACKWARD_ERROR, ROUNDING)
        return np.where(np.abs(reduced) <= share * size, 0.0, reduced)

    def from_bounds(self, reduced: Floats) -> Floats:
        """The bounds' terms in the dual objective (Neumaier and Shcherbina); −inf without a bound."""
        return reduced * np.where(reduced == 0, 0.0, np.where(reduced > 0, self.lower, self.upper))

    def dual_bound(self, multipliers: Floats, with_costs: bool = True) -> tuple[Floats, Floats]:
        """The lower bound that any multipliers give by weak duality, and the size of its terms."""
        multipliers = self.signed(multipliers)
        charged = self.from_bounds(self.reduced_costs(multipliers, with_costs))
        limits = finite(np.where(multipliers > 0, self.row_lower, self.row_upper))
        size = (np.abs(multipliers) * self.side_sizes).sum(axis=-1) + np.abs(finite(charged)).sum(axis=-1)
        return (multipliers * limits).sum(axis=-1) + charged.sum(axis=-1), size

    def is_optimal(self, values: Floats, multipliers: Floats) -> Flags:
        bound, size = self.dual_bound(multipliers)
        allowed = BACKWARD_ERROR * (np.abs(values) @ np.abs(self.cost)) + CANCELLATION * size
        allowed += ROUNDING * (np.abs(multipliers) * (abs(self.matrix) @ np.abs(values).T).T).sum(axis=-1)
        return ~self.broken_rows(values).any(axis=-1) & (np.abs(values @ self.cost - bound) <= allowed)

    def falls_along(self, direction: Floats) -> bool:
        """Whether the cost falls along the direction by more than rounding."""
        return bool(direction @ self.cost < -BACKWARD_ERROR * np.abs(direction) @ np.abs(self.cost))

    def is_refuted_by(self, ray: Floats) -> bool:
        """Whether the multipliers prove that no solution exists, by more than rounding."""
        bound, size = self.dual_bound(ray, with_costs=False)
        return bool(bound > CANCELLATION * size)
