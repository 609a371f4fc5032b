"""A program that keeps its changes in arrays, from which any solver can be loaded afresh."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices, Sparse
from dro_spec.core.tolerances import SOLVER_TOLERANCE
from dro_spec.solvers.interface import Program, Solution


class StoredProgram(Program):
    def __init__(self) -> None:
        self.lower: Floats = np.zeros(0)
        self.upper: Floats = np.zeros(0)
        self.cost: Floats = np.zeros(0)
        self.integer: Flags = np.zeros(0, dtype=bool)
        self.row_lower: Floats = np.zeros(0)
        self.row_upper: Floats = np.zeros(0)
        self.batches: list[tuple[Indices, Indices, Floats]] = []  # row, column and value of each entry
        self.hint: tuple[Indices, Floats] = np.zeros(0, int), np.zeros(0)
        self.watcher: Callable[[Solution], None] | None = None
        self.relative_gap = 0.0
        self.size = 0  # variables, rows and entries together
        self.bounded = False  # it had an optimum, and has only gained rows and costless variables since

    def add_variables(self, lower: Floats, upper: Floats, cost: Floats, integer: Flags | None = None) -> int:
        first = len(self.cost)
        self.lower = np.concatenate([self.lower, lower])
        self.upper = np.concatenate([self.upper, upper])
        self.cost = np.concatenate([self.cost, cost])
        self.integer = np.concatenate(
            [self.integer, np.zeros(len(cost), bool) if integer is None else integer]
        )
        self.size += len(cost)
        self.bounded &= not cost.any()
        return first

    def add_rows(self, matrix: Sparse, lower: Floats, upper: Floats) -> int:
        first = len(self.row_lower)
        self.row_lower = np.concatenate([self.row_lower, lower])
        self.row_upper = np.concatenate([self.row_upper, upper])
        self.batches.append((matrix.rows + first, matrix.columns.copy(), matrix.values.astype(float)))
        self.size += len(lower) + len(matrix.values)
        return first

    def set_costs(self, variables: Indices, cost: Floats) -> None:
        self.cost[variables], self.bounded = cost, False

    def set_variable_bounds(self, variables: Indices, lower: Floats, upper: Floats) -> None:
        self.lower[variables], self.upper[variables] = lower, upper
        self.bounded = False

    def set_row_bounds(self, rows: Indices, lower: Floats, upper: Floats) -> None:
        self.row_lower[rows], self.row_upper[rows] = lower, upper
        self.bounded = False

    def suggest(self, variables: Indices, values: Floats) -> None:
        self.hint = variables, values

    def watch(self, found: Callable[[Solution], None]) -> None:
        self.watcher = found

    def accept_relative_gap(self, gap: float) -> None:
        self.relative_gap = gap

    def uncross(self) -> bool:
        """Makes bounds that cross only by rounding meet. Returns False if some cross by more."""
        for lower, upper in ((self.lower, self.upper), (self.row_lower, self.row_upper)):
            if np.count_nonzero(crossed := lower > upper):
                if (lower[crossed] - upper[crossed]).max() > SOLVER_TOLERANCE:
                    return False
                upper[crossed] = lower[crossed]
        return True

    def matrix(self) -> Sparse:
        """All rows, sorted by row and column."""
        shape = (len(self.row_lower), len(self.cost))
        return Sparse.of(shape, *(np.concatenate(part) for part in zip(*self.batches)))
