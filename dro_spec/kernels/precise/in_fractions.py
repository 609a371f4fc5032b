"""One linear program of floats, solved exactly, with the answer rounded."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.core.deadline import Deadline
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.kernels.precise.rational import RationalProgram, exactly, rounded, zeros
from dro_spec.solvers import Status


def solve_in_fractions(problem: LinearProblem, deadline: Deadline) -> tuple[Status, Floats, Floats]:
    """Returns the status, the values or an unbounded direction, and the multipliers or a Farkas ray."""
    one_sided, above, below = problem.one_sided()
    matrix, sides = exactly(one_sided.matrix.dense()), exactly(one_sided.row_lower)
    rest = matrix, np.zeros(len(sides), bool), problem.lower, problem.upper, deadline
    program = RationalProgram(exactly(problem.cost), *rest)
    if (direction := program.direction) is not None:
        program = RationalProgram(zeros(len(problem.cost)), *rest)
    ray = program.optimise(sides)
    weights = program.multipliers() if ray is None else ray
    multipliers = zeros(problem.matrix.shape[0])
    multipliers[above] += weights[: len(above)]
    multipliers[below] -= weights[len(above) :]
    if ray is not None:
        return Status.INFEASIBLE, np.zeros(0), rounded(multipliers)
    if direction is not None:
        return Status.UNBOUNDED, rounded(direction), np.zeros(0)
    return Status.OPTIMAL, rounded(program.solution(sides)), rounded(multipliers)
