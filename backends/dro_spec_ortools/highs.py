"""Solves a linear program from scratch with HiGHS.

Through pywraplp HiGHS gives wrong duals, so this uses MathOpt's compiled binding. MathOpt's Python layer
is slow to import.
"""

from __future__ import annotations

import time

import numpy as np
from ortools.math_opt import callback_pb2, model_parameters_pb2, model_pb2, parameters_pb2, result_pb2
from ortools.math_opt.core.python import solver

from dro_spec.solvers import Solution, Status
from dro_spec.solvers.waiting import interruptible
from dro_spec_ortools.loading import milliseconds
from dro_spec_ortools.stored import TOLERANCE, StoredProgram

_NO_OPTIMUM = (
    result_pb2.TERMINATION_REASON_INFEASIBLE,
    result_pb2.TERMINATION_REASON_UNBOUNDED,
    result_pb2.TERMINATION_REASON_INFEASIBLE_OR_UNBOUNDED,
)


def _model(program: StoredProgram) -> model_pb2.ModelProto:
    model = model_pb2.ModelProto()
    model.variables.ids.extend(range(len(program.cost)))
    model.variables.lower_bounds.extend(program.lower.tolist())
    model.variables.upper_bounds.extend(program.upper.tolist())
    model.variables.integers.extend([False] * len(program.cost))
    priced = np.flatnonzero(program.cost)
    model.objective.linear_coefficients.ids.extend(priced.tolist())
    model.objective.linear_coefficients.values.extend(program.cost[priced].tolist())
    model.linear_constraints.ids.extend(range(len(program.row_lower)))
    model.linear_constraints.lower_bounds.extend(program.row_lower.tolist())
    model.linear_constraints.upper_bounds.extend(program.row_upper.tolist())
    matrix = program.matrix()
    model.linear_constraint_matrix.row_ids.extend(matrix.rows.tolist())
    model.linear_constraint_matrix.column_ids.extend(matrix.columns.tolist())
    model.linear_constraint_matrix.coefficients.extend(matrix.values.tolist())
    return model


def _run(model: model_pb2.ModelProto, end: float, presolve: bool) -> result_pb2.SolveResultProto:
    parameters = parameters_pb2.SolveParametersProto()
    parameters.time_limit.FromMilliseconds(milliseconds(end - time.perf_counter()))
    if not presolve:
        parameters.presolve = parameters_pb2.EMPHASIS_OFF
    for side in ("primal", "dual"):
        parameters.highs.double_options[f"{side}_feasibility_tolerance"] = TOLERANCE
    arguments = (
        parameters_pb2.SOLVER_TYPE_HIGHS,
        parameters_pb2.SolverInitializerProto(),
        parameters,
        model_parameters_pb2.ModelSolveParametersProto(),
        None,
        callback_pb2.CallbackRegistrationProto(),
        None,
        None,
    )
    try:
        return interruptible(lambda: solver.solve(model, *arguments), stop=None)
    except Exception:  # the binding's own class, which differs between builds
        return result_pb2.SolveResultProto()


def solve(program: StoredProgram, end: float) -> Solution:
    for presolve in (True, False):
        model = _model(program)
        result = _run(model, end, presolve)
        reason = result.termination.reason
        if reason == result_pb2.TERMINATION_REASON_OPTIMAL:
            best = result.solutions[0]
            objective = best.primal_solution.objective_value
            values = np.array(best.primal_solution.variable_values.values, dtype=float)
            duals = np.array(best.dual_solution.dual_values.values, dtype=float)
            duals = duals if len(duals) else np.zeros(len(program.row_lower))  # none without variables
            return Solution(Status.OPTIMAL, objective, objective, values, duals)
        if reason in _NO_OPTIMUM:
            # Presolve confuses the two cases. Without an objective, only one of them is possible.
            model.ClearField("objective")
            unpriced = _run(model, end, presolve).termination.reason
            if unpriced in _NO_OPTIMUM:
                return Solution(Status.INFEASIBLE)
            feasible = unpriced == result_pb2.TERMINATION_REASON_OPTIMAL
            if feasible and reason != result_pb2.TERMINATION_REASON_INFEASIBLE:
                return Solution(Status.UNBOUNDED)
        if time.perf_counter() >= end:
            return Solution(Status.LIMIT)
    raise program.failure()
