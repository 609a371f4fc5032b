"""Mixed-integer programs."""

from __future__ import annotations

import math

from dro_spec.solvers import Solution, Status
from dro_spec_ortools.mathopt import solve_afresh
from dro_spec_ortools.stored import StoredProgram


class IntegerProgram(StoredProgram):
    def solve(self, time_limit: float = math.inf, gap: float = 0.0) -> Solution:
        if self.has_crossed_bounds():
            return Solution(Status.INFEASIBLE)
        return solve_afresh(self, time_limit, gap)
