"""One solve from scratch, through MathOpt's compiled binding (its Python layer is slow to import)."""

from __future__ import annotations

import time

import numpy as np
from ortools.math_opt import callback_pb2, model_parameters_pb2, model_pb2, parameters_pb2, result_pb2
from ortools.math_opt.core.python import solver

from dro_spec.errors import SolverError
from dro_spec.solvers import Solution, Status
from dro_spec_ortools.stored import StoredProgram

ENGINE = parameters_pb2.SOLVER_TYPE_HIGHS


def _model(program: StoredProgram) -> model_pb2.ModelProto:
    model = model_pb2.ModelProto()
    model.variables.ids.extend(range(len(program.cost)))
    model.variables.lower_bounds.extend(program.lower.tolist())
    model.variables.upper_bounds.extend(program.upper.tolist())
    model.variables.integers.extend(program.integer.tolist())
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


def _solve(model: model_pb2.ModelProto, time_limit: float, gap: float) -> result_pb2.SolveResultProto:
    parameters = parameters_pb2.SolveParametersProto(relative_gap_tolerance=0, absolute_gap_tolerance=gap)
    if time_limit < 1e8:
        parameters.time_limit.FromMicroseconds(int(max(time_limit, 0) * 1e6))
    for name in ("primal", "dual", "mip"):
        parameters.highs.double_options[f"{name}_feasibility_tolerance"] = 1e-9
    return solver.solve(
        model,
        ENGINE,
        parameters_pb2.SolverInitializerProto(),
        parameters,
        model_parameters_pb2.ModelSolveParametersProto(),
        None,
        callback_pb2.CallbackRegistrationProto(),
        None,
        None,
    )


def solve_afresh(program: StoredProgram, time_limit: float, gap: float) -> Solution:
    end = time.perf_counter() + time_limit
    model = _model(program)
    result = _solve(model, time_limit, gap)
    reason = result.termination.reason
    if reason in (
        result_pb2.TERMINATION_REASON_UNBOUNDED,
        result_pb2.TERMINATION_REASON_INFEASIBLE_OR_UNBOUNDED,
        result_pb2.TERMINATION_REASON_INFEASIBLE,
    ):
        model.ClearField("objective")
        reason = _solve(model, end - time.perf_counter(), gap).termination.reason
        if reason == result_pb2.TERMINATION_REASON_OPTIMAL:
            return Solution(Status.UNBOUNDED)
        if reason == result_pb2.TERMINATION_REASON_NO_SOLUTION_FOUND:
            return Solution(Status.LIMIT)
        return Solution(Status.INFEASIBLE)
    bound = result.termination.objective_bounds.dual_bound
    if reason == result_pb2.TERMINATION_REASON_NO_SOLUTION_FOUND:
        return Solution(Status.LIMIT, bound=bound)
    if reason not in (result_pb2.TERMINATION_REASON_OPTIMAL, result_pb2.TERMINATION_REASON_FEASIBLE):
        raise SolverError(f"OR-Tools failed: {result.termination.detail}")
    best = result.solutions[0]
    status = Status.OPTIMAL if reason == result_pb2.TERMINATION_REASON_OPTIMAL else Status.LIMIT
    values = np.array(best.primal_solution.variable_values.values)
    duals = np.array(best.dual_solution.dual_values.values) if best.HasField("dual_solution") else None
    return Solution(status, best.primal_solution.objective_value, bound, values, duals)
