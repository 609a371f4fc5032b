"""A GLOP solver that follows a stored program and keeps its basis between solves."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
from ortools.linear_solver.pywraplp import Solver

from dro_spec.arrays import Floats, Indices
from dro_spec.core.tolerances import SOLVER_TOLERANCE as TOLERANCE
from dro_spec.core.tuning import kernels as tuning
from dro_spec.solvers import Solution, Status
from dro_spec.solvers.stored import StoredProgram
from dro_spec.solvers.waiting import interruptible
from dro_spec_ortools.loading import Handles, milliseconds

# Presolve would discard the basis, and calls an unbounded program infeasible.
_PARAMETERS = (
    f"use_preprocessing:false primal_feasibility_tolerance:{TOLERANCE} "
    f"dual_feasibility_tolerance:{TOLERANCE} solution_feasibility_tolerance:{10 * TOLERANCE}"
)
_STOPPED = (Solver.FEASIBLE, Solver.NOT_SOLVED)
_IN_HIGHS = {
    Solver.AT_LOWER_BOUND: 0,
    Solver.FIXED_VALUE: 0,
    Solver.BASIC: 1,
    Solver.AT_UPPER_BOUND: 2,
    Solver.FREE: 3,
}
_PATIENCE = 0.5  # seconds for which a solve may keep Ctrl-C waiting


def _padded(values: Floats, length: int) -> Floats:
    return np.concatenate([values, np.zeros(length - len(values))])


def _send_bounds(setter: Any, items: list[Any], new: tuple[Floats, Floats], held: list[Floats]) -> bool:
    lower, upper = new
    count = len(lower)
    changed = ((lower != held[0][:count]) | (upper != held[1][:count])).nonzero()[0]
    if not len(changed):
        return False
    for index, low, high in zip(changed.tolist(), lower[changed].tolist(), upper[changed].tolist()):
        setter(items[index], low, high)
    held[0][:count], held[1][:count] = lower, upper
    return True


class Glop(Handles):
    """Its variables are the program's, then spare ones fixed at zero."""

    def __init__(self, scaling: bool = False) -> None:
        super().__init__(Solver.GLOP_LINEAR_PROGRAMMING)
        # What the solver holds, so that only differences are sent.
        self._cost: Floats = np.zeros(0)
        self._bounds: list[Floats] = [np.zeros(0), np.zeros(0)]
        self._row_bounds: list[Floats] = [np.zeros(0), np.zeros(0)]
        self._batches = 0
        self._options: tuple[bool, bool, bool, int] | None = None
        # GLOP's scale factors move with every new row, which spoils a warm start: scale only if needed.
        self._scaling = scaling
        self._has_basis = self._optimal = False
        self._size = self._width = 0

    def basis_for_highs(self, program: StoredProgram) -> Indices | None:
        """Returns the last basis in HiGHS's codes, if it was optimal. Rows added since then are basic."""
        if not self._optimal:
            return None
        width = len(program.cost)
        statuses = np.append(np.where(np.isfinite(program.lower), 0, 3), np.ones(len(program.row_lower), int))
        columns = [
            _IN_HIGHS[code] for code in map(self.calls.Variable_basis_status, self.variables[: self._width])
        ]
        rows = [_IN_HIGHS[self.calls.Constraint_basis_status(each)] for each in self.rows]
        statuses[: len(columns)], statuses[width : width + len(rows)] = columns, rows
        return statuses

    def solve(self, program: StoredProgram, end: float, primal: bool = False) -> Solution | None:
        """Solve by the time `end`. After None, which means trouble, or Stopped, use a new solver."""
        self.end, self._optimal, self._width = end, False, len(program.cost)
        primal = self._follow(program) or primal
        start = time.perf_counter()
        status = self._run(primal)
        if status == Solver.UNBOUNDED and not primal:
            # To the dual simplex this means only that there is no dual solution. It also leaves a state
            # from which the primal simplex calls feasible programs infeasible.
            return None
        if status == Solver.INFEASIBLE and not primal:
            status = self._run(True)  # a second opinion
        if status == Solver.OPTIMAL:
            self._has_basis = self._optimal = True
            objective = self.calls.Objective_Value(self.objective)
            return Solution(Status.OPTIMAL, objective, objective, self.values(self._width), self.duals())
        if status in (Solver.INFEASIBLE, Solver.UNBOUNDED):
            return Solution(Status.INFEASIBLE if status == Solver.INFEASIBLE else Status.UNBOUNDED)
        # GLOP stops a little early when it expects its next step to overrun.
        stopped = status in _STOPPED and time.perf_counter() >= end - (end - start) / 5
        return Solution(Status.LIMIT) if stopped else None

    def _follow(self, program: StoredProgram) -> bool:
        """Send what has changed, and say whether the last basis is still feasible."""
        grown = program.size != self._size
        if len(program.cost) > len(self.variables):
            self._widen(len(program.cost))
        if grown:
            self._lengthen(program)
            magnitudes = np.abs(np.concatenate([program.cost, program.row_lower, program.row_upper]))
            self._scaling |= bool(magnitudes[magnitudes < math.inf].max(initial=0) > tuning.GLOP_SCALED_SIDE)
            self._size = program.size
        bounds, sides = (program.lower, program.upper), (program.row_lower, program.row_upper)
        moved = _send_bounds(self.calls.Variable_SetBounds, self.variables, bounds, self._bounds)
        moved |= _send_bounds(self.calls.Constraint_SetBounds, self.rows, sides, self._row_bounds)
        new_costs = (program.cost != self._cost[: len(program.cost)]).nonzero()[0]
        if len(new_costs):
            self._cost[: len(program.cost)] = program.cost
            self.set_costs(new_costs, program.cost[new_costs])
        return self._has_basis and not grown and not moved

    def _widen(self, width: int) -> None:
        """GLOP keeps its basis across new rows or new columns, but not both at once.

        So columns come ahead of need, and a solve without pivots lets GLOP take them in alone.
        """
        if self._has_basis:
            width += max(width // 2, tuning.GLOP_SPARE_COLUMNS)
        zeros = np.zeros(width - len(self.variables))
        self.add_variables(zeros, zeros, zeros != 0)
        self._cost = _padded(self._cost, width)
        self._bounds = [_padded(side, width) for side in self._bounds]
        if self._has_basis:
            self._run(True)

    def _lengthen(self, program: StoredProgram) -> None:
        first = len(self.rows)
        self.add_rows(program.row_lower[first:], program.row_upper[first:])
        self._row_bounds = [
            np.concatenate([held, new[first:]])
            for held, new in zip(self._row_bounds, (program.row_lower, program.row_upper))
        ]
        for rows, columns, values in program.batches[self._batches :]:
            self.set_entries(rows, columns, values)
            if len(values) and not self._scaling:
                largest = np.zeros(len(self.rows))
                np.fmax.at(largest, rows, np.abs(values))
                large, small = tuning.GLOP_SCALED_ENTRY, 1 / tuning.GLOP_SCALED_ENTRY
                self._scaling = bool(largest.max() > large or ((largest > 1e-12) & (largest < small)).any())
        self._batches = len(program.batches)

    def _run(self, primal: bool) -> int:
        perturbed = not self._has_basis and self._size > tuning.GLOP_PERTURBED_SIZE
        options = (primal, perturbed, self._scaling, self._size)
        if options != self._options:
            self._options = options
            # More pivots than this is stalling. The primal simplex is the fallback, so it gets longer.
            pivots = 1000 + (30 if primal else 4) * (len(self.rows) + len(self.variables))
            self.solver.SetSolverSpecificParametersAsString(
                f"{_PARAMETERS} use_dual_simplex:{not primal} use_scaling:{self._scaling} "
                f"perturb_costs_in_dual_simplex:{perturbed} max_number_of_iterations:{pivots}"
            )
        if self._size <= tuning.GLOP_INLINE_SIZE:
            start = time.perf_counter()
            self.calls.Solver_SetTimeLimit(self.solver, milliseconds(min(self.end - start, _PATIENCE)))
            status: int = self.calls.Solver_Solve(self.solver)
            if status not in _STOPPED or not start + _PATIENCE / 2 <= time.perf_counter() < self.end:
                return status
        self.solver.SetTimeLimit(milliseconds(self.end - time.perf_counter()))
        return interruptible(self.solver.Solve, self.solver.InterruptSolve)
