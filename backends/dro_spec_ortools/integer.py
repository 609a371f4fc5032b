"""Mixed-integer programs: SCIP, tuned to prove small ones quickly, and HiGHS for large ones."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import numpy as np
from ortools.linear_solver.pywraplp import Solver

from dro_spec.core.stopping import Stopped
from dro_spec.core.tolerances import SOLVER_TOLERANCE as TOLERANCE
from dro_spec.core.tuning import kernels as tuning
from dro_spec.solvers import Solution, Status
from dro_spec.solvers.quiet import muted
from dro_spec.solvers.stored import StoredProgram
from dro_spec.solvers.waiting import interruptible
from dro_spec_ortools import highs_library
from dro_spec_ortools.glop import Glop
from dro_spec_ortools.highs import Highs
from dro_spec_ortools.loading import Handles, failure, milliseconds

_REQUIRED = [
    f"numerics/feastol = {TOLERANCE}",
    f"numerics/dualfeastol = {TOLERANCE}",
    "misc/catchctrlc = FALSE",
]
_COSTLY_HEURISTICS = """alns rens rins crossover gins feaspump locks clique vbounds shiftandpropagate
    farkasdiving conflictdiving adaptivediving distributiondiving fracdiving guideddiving linesearchdiving
    pscostdiving veclendiving objpscostdiving rootsoldiving"""
# Our programs are small, and their time goes to proving a bound: a few cuts at the root, then branching.
_TUNED = [
    "presolving/maxrestarts = 0",
    "separating/maxroundsroot = 5",
    "separating/maxrounds = 0",
    "separating/gomory/freq = -1",
    "separating/zerohalf/freq = -1",
    *(f"heuristics/{name}/freq = -1" for name in _COSTLY_HEURISTICS.split()),
]
_CAUTIOUS = ["presolving/maxrounds = 0", "separating/maxroundsroot = 0", "separating/maxrounds = 0"]
# Restarts repeat the work at the root, and these two heuristics solve large programs for small gains.
_HIGHS_TUNED = dict.fromkeys(
    ("mip_allow_restart", "mip_heuristic_run_rins", "mip_heuristic_run_root_reduced_cost"), False
)
_SCIP_INFINITY = 1e20


class IntegerProgram(StoredProgram):
    def __init__(self, log: Callable[[str], None]) -> None:
        super().__init__()
        self._log = log

    def solve(self, time_limit: float = math.inf, gap: float = 0.0) -> Solution:
        self.lower[self.integer] = np.ceil(self.lower[self.integer] - TOLERANCE)
        self.upper[self.integer] = np.floor(self.upper[self.integer] + TOLERANCE)
        if not self.uncross():  # the solvers would complain of crossed bounds on standard error
            return Solution(Status.INFEASIBLE)
        if time_limit <= 0:
            return Solution(Status.LIMIT)
        end = time.perf_counter() + time_limit
        if (self.size > tuning.HIGHS_INTEGER_SIZE or self.watcher) and highs_library.library():
            self._log("HiGHS takes the large integer programs, on which it is faster than SCIP.")
            if solution := Highs(**_HIGHS_TUNED).solve(self, end, gap):
                return solution
        if np.isfinite(np.concatenate([self.cost, self.matrix().values])).all():
            gaps = f"limits/absgap = {min(gap, 1e19)}", f"limits/gap = {self.relative_gap}"
            for options in (_TUNED, _CAUTIOUS):
                try:
                    solution = self._attempt([*options, *gaps], end)
                except Stopped:
                    return Solution(Status.LIMIT)
                if solution is not None:
                    return solution
        raise failure(self)

    def _attempt(self, options: list[str], end: float) -> Solution | None:
        scip, status = self._run(options, end, with_costs=True)
        if status in (Solver.OPTIMAL, Solver.FEASIBLE):
            objective, bound = scip.solver.Objective().Value(), scip.solver.Objective().BestBound()
            bound = -math.inf if bound <= -_SCIP_INFINITY else min(bound, objective)
            if status == Solver.OPTIMAL or time.perf_counter() >= end:
                proven = Status.OPTIMAL if status == Solver.OPTIMAL else Status.LIMIT
                return Solution(proven, objective, bound, scip.values(len(self.cost)))
        if status in (Solver.INFEASIBLE, Solver.UNBOUNDED):
            # "Infeasible" also stands for "infeasible or unbounded". Without costs, only one is possible.
            _, status = self._run(options, end, with_costs=False)
            if status == Solver.INFEASIBLE:
                return Solution(Status.INFEASIBLE)
            if status == Solver.OPTIMAL and self._has_ray(end):
                return Solution(Status.UNBOUNDED)
        return Solution(Status.LIMIT) if time.perf_counter() >= end else None

    def _has_ray(self, end: float) -> bool:
        """A feasible integer program is unbounded exactly when its relaxation is."""
        relaxed = Glop(scaling=True).solve(self, end, primal=True)
        return relaxed is not None and relaxed.status is Status.UNBOUNDED

    def _run(self, options: list[str], end: float, with_costs: bool) -> tuple[Handles, int]:
        scip = Handles(Solver.SCIP_MIXED_INTEGER_PROGRAMMING, end)
        scip.load(self, with_costs)
        scip.solver.SetSolverSpecificParametersAsString("\n".join(_REQUIRED + options))
        scip.solver.SetTimeLimit(milliseconds(end - time.perf_counter()))
        # SCIP prints its numerical troubles whatever it is told.
        with muted():
            return scip, interruptible(scip.solver.Solve, scip.solver.InterruptSolve)
