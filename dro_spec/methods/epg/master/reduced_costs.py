"""Guards a master's lower bound against the solver's absolute tolerance on reduced costs.

A reduced cost of 1e-10 passes for zero, yet on a variable that can move by 1e12 it hides a better decision,
and the reported optimum is then no bound. So reduced costs are judged against the terms that make them up.
"""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Flags, Floats, Sparse
from dro_spec.core.tolerances import DUAL_NOISE, REDUCED_COST, SAME_BOUND, SMALL_OBJECTIVE


class ReducedCosts:
    """The columns of a program's first variables: those whose range is not known to be moderate."""

    def __init__(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        self.cost, self.lower, self.upper = cost, lower.copy(), upper.copy()
        self._matrix, self._equality = Sparse.of((0, len(cost))), np.zeros(0, bool)

    def add_rows(self, matrix: Sparse, equality: Flags) -> None:
        old, kept = self._matrix, matrix.columns < len(self.cost)
        self._matrix = Sparse(
            (old.shape[0] + matrix.shape[0], len(self.cost)),
            np.concatenate([old.rows, old.shape[0] + matrix.rows[kept]]),
            np.concatenate([old.columns, matrix.columns[kept]]),
            np.concatenate([old.values, matrix.values[kept]]),
        )
        self._equality = np.concatenate([self._equality, equality])

    def overlooked(self, values: Floats, duals: Floats, objective: float) -> bool:
        """Whether some variable could still improve the objective noticeably."""
        matrix, values = self._matrix, values[: len(self.cost)]
        terms = matrix.values * np.where(self._equality, duals, np.maximum(duals, 0.0))[matrix.rows]
        reduced = self.cost - np.bincount(matrix.columns, terms, len(values))
        size = np.abs(self.cost) + np.bincount(matrix.columns, np.abs(terms), len(values))
        room = np.where(reduced > 0, values - self.lower, self.upper - values)
        real = np.abs(reduced) > REDUCED_COST * size + DUAL_NOISE
        return bool(
            (np.abs(reduced[real]) * room[real] > SAME_BOUND * max(abs(objective), SMALL_OBJECTIVE)).any()
        )
