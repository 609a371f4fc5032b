"""What drospec is timed against: its own extensive form on plain solvers. Other tools are in `peers`."""

from __future__ import annotations

import time

import numpy as np

from benchmarks.harness import Record
from dro_spec import Problem
from dro_spec.core.deadline import Deadline
from dro_spec.methods.baselines.full_vertex.extensive import build
from dro_spec.methods.baselines.full_vertex.scenarios import enumerate_scenarios
from dro_spec.model.statement import state
from dro_spec.reformulation import reduce
from dro_spec.solvers import load_backend
from dro_spec_ortools.linear import LinearProgram
from dro_spec_ortools.loading import Handles, Solver, milliseconds


def extensive_form(problem: Problem) -> Record:
    """The default backend's time to load and solve it."""
    backend = load_backend()
    form = reduce(state(problem.form, backend), backend).form
    integer = bool(form.integer.any())
    program = backend.integer_program() if integer else backend.linear_program()
    build(form, enumerate_scenarios(form, 10**9, Deadline()), program, integer)
    start = time.perf_counter()
    program.solve()
    return {"extensive": time.perf_counter() - start}


def full_vertex_program(problem: Problem, solver: str, time_limit: float) -> Record:
    """The solver's own time, on one thread at its default tolerances: building the program is not counted."""
    reduced = reduce(state(problem.form, load_backend()), load_backend())
    program, scenarios = LinearProgram(), enumerate_scenarios(reduced.form, 10**9, Deadline())
    build(reduced.form, scenarios, program)
    seconds, objective = (_highs if solver.startswith("highs") else _wrapped)(program, solver, time_limit)
    if objective is None:
        return {"error": "stopped at the time limit"}
    return {
        "seconds": seconds,
        "objective": reduced.statement.shown((objective + reduced.form.c0) * reduced.units.cost),
        "vertices": len(scenarios.points),
        "variables": len(program.cost),
        "rows": len(program.row_lower),
    }


def _highs(program: LinearProgram, solver: str, time_limit: float) -> tuple[float, float | None]:
    from scipy.optimize import linprog
    from scipy.sparse import csr_array

    entries, equal = program.matrix(), program.row_lower == program.row_upper
    matrix = csr_array((entries.values, (entries.rows, entries.columns)), entries.shape)
    rows = (-matrix[~equal], -program.row_lower[~equal], matrix[equal], program.row_lower[equal])
    bounds = np.column_stack([program.lower, program.upper])
    method = {"highs-simplex": "highs-ds", "highs-ipm": "highs-ipm"}[solver]
    start = time.perf_counter()
    answer = linprog(program.cost, *rows, bounds, method, options={"time_limit": time_limit})
    return time.perf_counter() - start, answer.fun if answer.status == 0 else None


def _wrapped(program: LinearProgram, solver: str, time_limit: float) -> tuple[float, float | None]:
    loaded = Handles({"glop": Solver.GLOP_LINEAR_PROGRAMMING, "clp": Solver.CLP_LINEAR_PROGRAMMING}[solver])
    loaded.load(program)
    if solver == "glop":
        loaded.solver.SetSolverSpecificParametersAsString("use_dual_simplex:true")
    loaded.solver.SetTimeLimit(milliseconds(time_limit))
    start = time.perf_counter()
    solved = loaded.solver.Solve() == Solver.OPTIMAL
    return time.perf_counter() - start, loaded.solver.Objective().Value() if solved else None
