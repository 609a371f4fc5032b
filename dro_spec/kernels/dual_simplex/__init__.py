"""Solves one linear program for many right-hand sides, in compiled code. A solver's call alone would take
longer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices, Sparse
from dro_spec.core import jit as compiling
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import NEGLIGIBLE
from dro_spec.solvers.diagnosis import System

_FAR = 1e6  # stands in for a missing bound that a cost presses on
_MOST_ROWS = 2500
_SLICE = 0.02  # work between looks at the clock


def suits(system: System) -> bool:
    """Its loops run over all rows, so on very many a solver that follows their sparsity wins."""
    return 0 < system.matrix.shape[0] <= _MOST_ROWS and system.matrix.shape[1] > 0


def screening_work(system: System) -> float:
    """Of one cost, a few pivots from the last."""
    return 3e-6 + 5e-9 * (len(system.matrix.values) + sum(system.matrix.shape))


def available(deadline: Deadline) -> bool:
    """Under a time limit nothing waits for the compiler, since the backend can do the same work."""
    return compiling.available(
        f"{__name__}.kernel", ("solve",), f"{__name__}", deadline, wait=deadline.remaining > 120
    )


@dataclass(frozen=True, eq=False)
class Answers:
    """Unconfirmed. Where `solved` is false there may be no solution, or the numbers were too hard."""

    solved: Flags
    values: Floats
    duals: Floats


class DualSimplex:
    """It keeps a basis for each *owner*, and starts a side from that of its owner."""

    def __init__(self, system: System, cost: Floats) -> None:
        from dro_spec.kernels.dual_simplex import kernel

        matrix, (height, _) = system.matrix, system.matrix.shape
        self._lines = _by_row(matrix.T), _by_row(matrix)
        self._equality = np.ascontiguousarray(system.equality)
        lower = np.where(
            (cost > 0) & np.isinf(system.lower), np.minimum(system.upper, 0.0) - _FAR, system.lower
        )
        upper = np.where(
            (cost < 0) & np.isinf(system.upper), np.maximum(system.lower, 0.0) + _FAR, system.upper
        )
        self._made_up = np.where(lower != system.lower, lower, np.where(upper != system.upper, upper, np.nan))
        self._cost = np.append(cost, np.zeros(height))
        self._bounds = np.hstack([[lower, upper], np.zeros((2, height))])
        at_lower = np.isfinite(lower) & (cost >= 0)
        first = np.where(
            at_lower, kernel.AT_LOWER, np.where(np.isfinite(upper), kernel.AT_UPPER, kernel.AT_ZERO)
        )
        self._statuses = np.append(first, np.full(height, kernel.BASIC)).astype(np.int8)[None]
        self._places: dict[int, int] = {}
        # Of a solve from a basis that is near.
        self.work = 2e-5 + 2e-8 * (len(matrix.values) + 4 * sum(matrix.shape))

    def solve(self, sides: Floats, owners: Indices, deadline: Deadline) -> Answers:
        from dro_spec.kernels.dual_simplex import kernel

        starts = self._starts(owners)
        sides, verdicts = np.ascontiguousarray(sides, float), np.zeros(len(sides), np.int64)
        duals, values = np.zeros(sides.shape), np.zeros((len(sides), len(self._made_up)))
        costs = np.zeros(len(sides))
        step, fixed = 1 + int(_SLICE / self.work), (*self._lines, self._cost, self._bounds, self._equality)
        for own in (slice(start, start + step) for start in range(0, len(sides), step)):
            deadline.check(self.work * len(sides[own]))
            kernel.solve(
                *fixed,
                sides[own],
                self._statuses,
                starts[own],
                duals[own],
                values[own],
                verdicts[own],
                costs[own],
            )
            if len(solved := starts[own][verdicts[own] == kernel.SOLVED]):
                self._statuses[0] = self._statuses[solved[-1]]
        values[np.abs(values) <= NEGLIGIBLE] = duals[np.abs(duals) <= NEGLIGIBLE] = 0
        return Answers((verdicts == kernel.SOLVED) & ~(values == self._made_up).any(axis=1), values, duals)

    def costs(self, sides: Floats, owners: Indices) -> Floats:
        """None is below the optimum, and one that was not found is infinite."""
        from dro_spec.kernels.dual_simplex import kernel

        starts, verdicts, costs = self._starts(owners), np.zeros(len(sides), np.int64), np.zeros(len(sides))
        fixed, none = (*self._lines, self._cost, self._bounds, self._equality), np.zeros((0, 0))
        kernel.solve(
            *fixed, np.ascontiguousarray(sides, float), self._statuses, starts, none, none, verdicts, costs
        )
        return np.where(verdicts == kernel.SOLVED, costs, np.inf)

    def _starts(self, owners: Indices) -> Indices:
        """The row of `_statuses` for each."""
        (runs,) = np.append(True, owners[1:] != owners[:-1])[: len(owners)].nonzero()
        places = [self._places.setdefault(owner, 1 + len(self._places)) for owner in owners[runs].tolist()]
        if (missing := 1 + len(self._places) - len(self._statuses)) > 0:
            self._statuses = np.vstack([self._statuses, np.full((missing, len(self._cost)), -1, np.int8)])
        return np.repeat(np.array(places, np.int64), np.diff(np.append(runs, len(owners))))


def _by_row(matrix: Sparse) -> tuple[Indices, Indices, Floats]:
    order = np.argsort(matrix.rows, kind="stable")
    starts = np.searchsorted(matrix.rows[order], np.arange(1 + matrix.shape[0]))
    return starts.astype(np.int64), matrix.columns[order].astype(np.int64), matrix.values[order].astype(float)


def warm() -> None:
    """Compiles the kernel."""
    system = System(
        Sparse.from_dense(np.ones((1, 1))), np.ones(1), np.zeros(1, bool), np.zeros(1), np.ones(1)
    )
    DualSimplex(system, np.ones(1)).solve(np.ones((1, 1)), np.zeros(1, int), Deadline())
