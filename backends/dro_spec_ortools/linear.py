"""Linear programs: GLOP from the last basis, and other means when that runs into trouble."""

from __future__ import annotations

import math
import time

from dro_spec.arrays import Flags, Floats, Indices
from dro_spec.deadline import OutOfTime
from dro_spec.solvers import Solution, Status
from dro_spec_ortools.glop import Glop
from dro_spec_ortools.stored import StoredProgram, uncross


class LinearProgram(StoredProgram):
    def __init__(self) -> None:
        super().__init__()
        self._glop = Glop()
        self._bounded = False  # it had an optimum, and has only gained rows and costless variables since

    def set_costs(self, variables: Indices, cost: Floats) -> None:
        self._bounded = False
        super().set_costs(variables, cost)

    def set_variable_bounds(self, variables: Indices, lower: Floats, upper: Floats) -> None:
        self._bounded = False
        super().set_variable_bounds(variables, lower, upper)

    def set_row_bounds(self, rows: Indices, lower: Floats, upper: Floats) -> None:
        self._bounded = False
        super().set_row_bounds(rows, lower, upper)

    def add_variables(self, lower: Floats, upper: Floats, cost: Floats, integer: Flags | None = None) -> int:
        self._bounded &= not cost.any()
        return super().add_variables(lower, upper, cost, integer)

    def solve(self, time_limit: float = math.inf, gap: float = 0.0) -> Solution:
        if not (uncross(self.lower, self.upper) and uncross(self.row_lower, self.row_upper)):
            return Solution(Status.INFEASIBLE)
        if time_limit <= 0:
            return Solution(Status.LIMIT)
        try:
            return self._first_answer(time.perf_counter() + time_limit)
        except OutOfTime:
            self._glop = Glop()
            return Solution(Status.LIMIT)
        except KeyboardInterrupt:
            self._glop = Glop()  # it may have received half of a change
            raise

    def _first_answer(self, end: float) -> Solution:
        solution = self._glop.solve(self, end)
        for scaling in (False, True):
            if solution is None:
                if time.perf_counter() >= end:
                    raise OutOfTime
                self._glop = Glop(scaling)
                solution = self._glop.solve(self, end, primal=True)
        # GLOP now and then calls a program unbounded that cannot be.
        if solution is None or (self._bounded and solution.status is Status.UNBOUNDED):
            from dro_spec_ortools import highs

            self._glop = Glop(scaling=True)
            solution = highs.solve(self, end)
        self._bounded |= solution.status is Status.OPTIMAL
        return solution
