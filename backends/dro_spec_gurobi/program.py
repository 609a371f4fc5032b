"""A Gurobi model behind the program interface."""

from __future__ import annotations

import math
import time
from itertools import pairwise

import gurobipy
import numpy as np
from gurobipy import GRB

from dro_spec.arrays import Flags, Floats, Indices, Sparse
from dro_spec.core.tolerances import SOLVER_TOLERANCE
from dro_spec.errors import LicenceError, SolverError
from dro_spec.solvers import Program, Solution, Status
from dro_spec.solvers.waiting import interruptible

_PARAMETERS = {
    "OutputFlag": 0,
    "FeasibilityTol": SOLVER_TOLERANCE,
    "OptimalityTol": SOLVER_TOLERANCE,
    "IntFeasTol": SOLVER_TOLERANCE,
    "MIPGap": 0.0,
    "NonConvex": 2,
    "DualReductions": 0,  # with them, versions 13 and 14 call some unbounded integer programs optimal
}
_SETTLED = (GRB.OPTIMAL, GRB.INFEASIBLE, GRB.UNBOUNDED, GRB.INF_OR_UNBD, GRB.TIME_LIMIT)


def _explained(error: gurobipy.GurobiError) -> SolverError:
    if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
        return LicenceError(
            "this problem is too large for the size-limited Gurobi licence: "
            "install a full licence, or use the ortools backend"
        )
    reason = " ".join(str(error).split()).rstrip(".")
    if error.errno == GRB.Error.NO_LICENSE:
        return LicenceError(f"Gurobi has no valid licence ({reason}): renew it, or use the ortools backend")
    return SolverError(f"Gurobi failed: {reason}")


def start_environment(threads: int) -> gurobipy.Env:
    try:
        # The licence banner is printed on starting, so the output must be off before that.
        environment = gurobipy.Env(empty=True)
        for name, value in {**_PARAMETERS, "Threads": threads}.items():
            environment.setParam(name, value)
        environment.start()
    except gurobipy.GurobiError as error:
        raise _explained(error) from error
    return environment


class GurobiProgram(Program):
    """Gurobi's rows have one side. A row gets a slack variable once it needs two."""

    def __init__(self, environment: gurobipy.Env) -> None:
        self._model = gurobipy.Model(env=environment)
        self._variables: list[gurobipy.Var] = []
        self._rows: list[gurobipy.Constr] = []
        self._slacks: dict[int, gurobipy.Var] = {}
        self._limits = (math.inf, math.nan)

    def add_variables(self, lower: Floats, upper: Floats, cost: Floats, integer: Flags | None = None) -> int:
        first = len(self._variables)
        kinds = [GRB.CONTINUOUS] * len(cost) if integer is None else np.where(integer, "I", "C").tolist()
        self._variables += map(self._model.addVar, lower.tolist(), upper.tolist(), cost.tolist(), kinds)
        return first

    def add_rows(self, matrix: Sparse, lower: Floats, upper: Floats) -> int:
        first = len(self._rows)
        order = np.argsort(matrix.rows, kind="stable")
        starts = np.searchsorted(matrix.rows[order], np.arange(len(lower) + 1)).tolist()
        values = matrix.values[order].tolist()
        variables = [self._variables[column] for column in matrix.columns[order].tolist()]
        for start, stop in pairwise(starts):
            terms = gurobipy.LinExpr(values[start:stop], variables[start:stop])
            self._rows.append(self._model.addLConstr(terms, GRB.EQUAL, 0.0))
        self.set_row_bounds(np.arange(first, len(self._rows)), lower, upper)
        return first

    def set_costs(self, variables: Indices, cost: Floats) -> None:
        self._model.setAttr("Obj", self._chosen(variables), cost.tolist())

    def set_variable_bounds(self, variables: Indices, lower: Floats, upper: Floats) -> None:
        chosen = self._chosen(variables)
        self._model.setAttr("LB", chosen, lower.tolist())
        self._model.setAttr("UB", chosen, upper.tolist())

    def set_row_bounds(self, rows: Indices, lower: Floats, upper: Floats) -> None:
        plain, senses, sides = [], [], []
        for row, low, high in zip(rows.tolist(), lower.tolist(), upper.tolist()):
            if row in self._slacks:
                self._slacks[row].LB, self._slacks[row].UB = low, high
                continue
            if low == high:
                sense, side = GRB.EQUAL, low
            elif low == -math.inf:
                sense, side = GRB.LESS_EQUAL, min(high, GRB.INFINITY)
            elif high == math.inf:
                sense, side = GRB.GREATER_EQUAL, low
            else:
                column = gurobipy.Column([-1.0], [self._rows[row]])
                self._slacks[row] = self._model.addVar(low, high, column=column)
                sense, side = GRB.EQUAL, 0.0
            plain.append(self._rows[row])
            senses.append(sense)
            sides.append(side)
        self._model.setAttr("Sense", plain, senses)
        self._model.setAttr("RHS", plain, sides)

    def add_products(self, first: Indices, second: Indices, cost: Floats) -> None:
        self._model.update()
        objective = gurobipy.QuadExpr()
        objective.addTerms(cost.tolist(), self._chosen(first), self._chosen(second))
        self._model.setObjective(objective + self._model.getObjective())

    def solve(self, time_limit: float = math.inf, gap: float = 0.0) -> Solution:
        if time_limit <= 0:
            return Solution(Status.LIMIT)
        end = time.perf_counter() + time_limit
        try:
            status = self._optimise(time_limit, gap)
            if status in (GRB.UNBOUNDED, GRB.INF_OR_UNBD):
                return Solution(self._without_optimum(end))
            if status == GRB.INFEASIBLE:
                return Solution(Status.INFEASIBLE)
            return self._solution(Status.OPTIMAL if status == GRB.OPTIMAL else Status.LIMIT)
        except gurobipy.GurobiError as error:
            raise _explained(error) from error

    def _chosen(self, variables: Indices) -> list[gurobipy.Var]:
        return [self._variables[index] for index in variables.tolist()]

    def _optimise(self, time_limit: float, gap: float) -> int:
        model = self._model
        start = time.perf_counter()
        for cautious in (False, True):
            if cautious:
                model.reset()
                model.Params.NumericFocus, model.Params.Presolve = 3, 0
                time_limit -= time.perf_counter() - start
            if (time_limit, gap) != self._limits:
                self._limits = (time_limit, gap)
                model.Params.TimeLimit, model.Params.MIPGapAbs = max(time_limit, 0.0), gap
            interruptible(self._run, model.terminate)
            if model.Status in _SETTLED:
                return model.Status
        raise SolverError(
            f"Gurobi stopped with status {model.Status}; look for coefficients of very different sizes"
        )

    def _run(self) -> None:
        # `optimize` takes Ctrl-C for itself and answers it on standard output: on the main thread, and before
        # version 14 on any. The asynchronous call never does, but costs a millisecond more.
        if GRB.VERSION_MAJOR >= 14:
            self._model.optimize()
        else:
            self._model.optimizeAsync()
            self._model.sync()

    def _without_optimum(self, end: float) -> Status:
        """Neither of Gurobi's "unbounded" statuses says whether there is a feasible point."""
        objective = self._model.getObjective()
        self._model.setObjective(gurobipy.LinExpr())
        try:
            status = self._optimise(end - time.perf_counter(), 0.0)
        finally:
            self._model.setObjective(objective)
            self._model.update()
        return {GRB.OPTIMAL: Status.UNBOUNDED, GRB.TIME_LIMIT: Status.LIMIT}.get(status, Status.INFEASIBLE)

    def _solution(self, status: Status) -> Solution:
        model = self._model
        linear = not (model.IsMIP or model.IsQP)
        if linear and status is Status.LIMIT:
            return Solution(status)
        objective = model.ObjVal if model.SolCount else math.inf
        # A convex quadratic program is solved without branching, and has no bound until it is optimal.
        bound = objective if status is Status.OPTIMAL else -math.inf
        if not linear:
            bound = min(getattr(model, "ObjBound", bound), objective)
        values = np.array(model.getAttr("X", self._variables), dtype=float) if model.SolCount else None
        duals = np.array(model.getAttr("Pi", self._rows), dtype=float) if linear else None
        return Solution(status, objective, -math.inf if bound <= -GRB.INFINITY else bound, values, duals)
