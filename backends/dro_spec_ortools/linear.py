"""Linear programs on GLOP, which keeps its basis between solves."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Iterable

import numpy as np
from ortools.linear_solver import _pywraplp as raw  # the functions behind pywraplp's methods: half the cost
from ortools.linear_solver import pywraplp

from dro_spec.arrays import Flags, Floats, Indices, Sparse
from dro_spec.solvers import Solution, Status
from dro_spec_ortools.stored import StoredProgram

_Solver = pywraplp.Solver
# Presolve would discard the basis, and calls an unbounded program infeasible.
_COMMON = "use_preprocessing:false primal_feasibility_tolerance:1e-9 dual_feasibility_tolerance:1e-9 "
_DUAL = _COMMON + "use_dual_simplex:true"
_PRIMAL = _COMMON + "use_dual_simplex:false"
_SLICE = 0.4  # seconds for which a solve may keep Ctrl-C waiting


def _run(calls: Iterable[object]) -> None:
    deque(calls, maxlen=0)


class LinearProgram(StoredProgram):
    def __init__(self) -> None:
        super().__init__()
        self._solver = _Solver("", _Solver.GLOP_LINEAR_PROGRAMMING)
        self._objective = self._solver.Objective()
        self._variables: list[pywraplp.Variable] = []
        self._rows: list[pywraplp.Constraint] = []
        self._solver.SetSolverSpecificParametersAsString(_DUAL)

    def add_variables(self, lower: Floats, upper: Floats, cost: Floats, integer: Flags | None = None) -> int:
        first = super().add_variables(lower, upper, cost)
        solver = self._solver
        bounds = zip(self.lower[first:].tolist(), self.upper[first:].tolist())
        self._variables += [raw.Solver_NumVar(solver, low, high, "") for low, high in bounds]
        priced = first + np.flatnonzero(cost)
        self.set_costs(priced, self.cost[priced])
        return first

    def add_rows(self, matrix: Sparse, lower: Floats, upper: Floats) -> int:
        first = super().add_rows(matrix, lower, upper)
        solver = self._solver
        bounds = zip(self.row_lower[first:].tolist(), self.row_upper[first:].tolist())
        self._rows += [raw.Solver_Constraint(solver, low, high) for low, high in bounds]
        rows, columns, values = self._entries[-1]
        _run(
            map(
                raw.Constraint_SetCoefficient,
                map(self._rows.__getitem__, rows.tolist()),
                map(self._variables.__getitem__, columns.tolist()),
                values.tolist(),
            )
        )
        return first

    def set_costs(self, variables: Indices, cost: Floats) -> None:
        super().set_costs(variables, cost)
        for variable, value in zip(variables.tolist(), cost.tolist()):
            raw.Objective_SetCoefficient(self._objective, self._variables[variable], value)

    def set_variable_bounds(self, variables: Indices, lower: Floats, upper: Floats) -> None:
        super().set_variable_bounds(variables, lower, upper)
        _run(
            map(
                raw.Variable_SetBounds,
                map(self._variables.__getitem__, variables.tolist()),
                lower.tolist(),
                upper.tolist(),
            )
        )

    def set_row_bounds(self, rows: Indices, lower: Floats, upper: Floats) -> None:
        super().set_row_bounds(rows, lower, upper)
        _run(
            map(
                raw.Constraint_SetBounds,
                map(self._rows.__getitem__, rows.tolist()),
                lower.tolist(),
                upper.tolist(),
            )
        )

    def solve(self, time_limit: float = math.inf, gap: float = 0.0) -> Solution:
        if self.has_crossed_bounds():
            return Solution(Status.INFEASIBLE)
        if time_limit <= 0:
            return Solution(Status.LIMIT)
        start = time.perf_counter()
        self._solver.SetTimeLimit(math.ceil(1000 * min(time_limit, 1e6)))
        status = raw.Solver_Solve(self._solver)
        if status == _Solver.OPTIMAL:
            objective = raw.Objective_Value(self._objective)
            values = np.fromiter(map(raw.Variable_solution_value, self._variables), float)
            duals = np.fromiter(map(raw.Constraint_dual_value, self._rows), float)
            return Solution(Status.OPTIMAL, objective, objective, values, duals)
        if status == _Solver.INFEASIBLE:
            return Solution(Status.INFEASIBLE)
        from dro_spec_ortools.mathopt import solve_afresh

        return solve_afresh(self, time_limit - (time.perf_counter() - start), 0.0)
