"""Passes a stored program to a pywraplp solver."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
from ortools.linear_solver import _pywraplp as raw  # what pywraplp's methods call, at half their cost
from ortools.linear_solver.pywraplp import Solver

from dro_spec.arrays import Floats, Indices


def milliseconds(seconds: float) -> int:
    """A time limit that is never zero, which would mean none, and never ends early."""
    return 2 + int(1000 * min(max(seconds, 0.0), 1e9))


class Handles:
    """A solver, with the bare pointers to its variables and rows."""

    def __init__(self, kind: int) -> None:
        self.solver = Solver("", kind)
        self.objective = self.solver.Objective().this
        self.variables: list[Any] = []
        self.rows: list[Any] = []

    def add_variable(self, lower: float, upper: float, integer: bool) -> None:
        self.variables.append(raw.Solver_Var(self.solver, lower, upper, integer, "").this)

    def add_rows(self, lower: Floats, upper: Floats) -> None:
        for low, high in zip(lower.tolist(), upper.tolist()):
            self.rows.append(raw.Solver_Constraint(self.solver, low, high).this)

    def set_entries(self, rows: Indices, columns: Indices, values: Floats) -> None:
        row_handles = map(self.rows.__getitem__, rows.tolist())
        column_handles = map(self.variables.__getitem__, columns.tolist())
        deque(map(raw.Constraint_SetCoefficient, row_handles, column_handles, values.tolist()), maxlen=0)

    def set_costs(self, variables: Indices, cost: Floats) -> None:
        for index, value in zip(variables.tolist(), cost.tolist()):
            raw.Objective_SetCoefficient(self.objective, self.variables[index], value)

    def values(self, count: int) -> Floats:
        return np.fromiter(map(raw.Variable_solution_value, self.variables), float, count)

    def duals(self) -> Floats:
        return np.fromiter(map(raw.Constraint_dual_value, self.rows), float, len(self.rows))
