"""Passes a stored program to a pywraplp solver."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from ortools.linear_solver import _pywraplp as raw  # what pywraplp's methods call, at half their cost
from ortools.linear_solver.pywraplp import Solver

from dro_spec.arrays import Flags, Floats, Indices
from dro_spec.core.stopping import Stopped
from dro_spec_ortools.stored import StoredProgram

_CHUNK = 50_000


def milliseconds(seconds: float) -> int:
    """A time limit that is never zero, which would mean none."""
    return 2 + int(1000 * min(max(seconds, 0.0), 1e9))


class Handles:
    """A solver, with the bare pointers to its variables and rows. Loading past `end` raises Stopped."""

    def __init__(self, kind: int, end: float = math.inf) -> None:
        self.solver = Solver("", kind)
        self.end = end
        self.objective = self.solver.Objective().this
        self.variables: list[Any] = []
        self.rows: list[Any] = []

    def _chunks(self, *arrays: np.ndarray) -> Iterator[list[list[Any]]]:
        for start in range(0, len(arrays[0]), _CHUNK):
            if start and time.perf_counter() >= self.end:
                raise Stopped
            yield [array[start : start + _CHUNK].tolist() for array in arrays]

    def add_variables(self, lower: Floats, upper: Floats, integer: Flags) -> None:
        for chunk in self._chunks(lower, upper, integer):
            self.variables += [raw.Solver_Var(self.solver, *variable, "").this for variable in zip(*chunk)]

    def add_rows(self, lower: Floats, upper: Floats) -> None:
        for chunk in self._chunks(lower, upper):
            self.rows += [raw.Solver_Constraint(self.solver, *bounds).this for bounds in zip(*chunk)]

    def set_entries(self, rows: Indices, columns: Indices, values: Floats) -> None:
        for chunk in self._chunks(rows, columns, values):
            handles = map(self.rows.__getitem__, chunk[0]), map(self.variables.__getitem__, chunk[1])
            deque(map(raw.Constraint_SetCoefficient, *handles, chunk[2]), maxlen=0)

    def set_costs(self, variables: Indices, cost: Floats) -> None:
        for index, value in zip(variables.tolist(), cost.tolist()):
            raw.Objective_SetCoefficient(self.objective, self.variables[index], value)

    def load(self, program: StoredProgram, priced: bool = True) -> None:
        """Into a solver that is still empty."""
        self.add_variables(program.lower, program.upper, program.integer)
        self.add_rows(program.row_lower, program.row_upper)
        for batch in program.batches:
            self.set_entries(*batch)
        if priced:
            self.set_costs(np.flatnonzero(program.cost), program.cost[program.cost != 0])

    def values(self, count: int) -> Floats:
        return np.fromiter(map(raw.Variable_solution_value, self.variables), float, count)

    def duals(self) -> Floats:
        return np.fromiter(map(raw.Constraint_dual_value, self.rows), float, len(self.rows))
