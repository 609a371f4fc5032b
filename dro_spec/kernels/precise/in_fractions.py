"""One linear program of floats, solved exactly, with the answer rounded."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.core.deadline import Deadline
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.kernels.precise.rational import RationalProgram, exactly, rounded, zeros
from dro_spec.solvers import Status


def solve_in_fractions(problem: LinearProblem, deadline: Deadline) -> tuple[Status, Floats, Floats]:
    """The status, the values or a direction, and the multipliers or a ray."""
    (above,), (below,) = np.isfinite(problem.row_lower).nonzero(), np.isfinite(problem.row_upper).nonzero()
    dense = problem.matrix.dense()
    matrix = exactly(np.vstack([dense[above], -dense[below]]))
    sides = exactly(np.append(problem.row_lower[above], -problem.row_upper[below]))
    rest = matrix, np.zeros(len(sides), bool), problem.lower, problem.upper, deadline
    program = RationalProgram(exactly(problem.cost), *rest)
    if (direction := program.direction) is not None:
        program = RationalProgram(zeros(len(problem.cost)), *rest)
    ray = program.optimise(sides)
    weights = program.multipliers() if ray is None else ray
    multipliers = zeros(len(dense))
    multipliers[above] += weights[: len(above)]
    multipliers[below] -= weights[len(above) :]
    if ray is not None:
        return Status.INFEASIBLE, np.zeros(0), rounded(multipliers)
    if direction is not None:
        return Status.UNBOUNDED, rounded(direction), np.zeros(0)
    return Status.OPTIMAL, rounded(program.solution(sides)), rounded(multipliers)
