"""Tightens big Ms and scales a mixed-integer program for a solver. The result is a relaxation."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Flags, Floats, Sparse, power_of_two
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import COST_ERROR, SOLVER_TOLERANCE
from dro_spec.errors import ignoring_solver_errors
from dro_spec.kernels.precise.balance import Balance
from dro_spec.kernels.precise.linear import PreciseSolver
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.solvers import Backend, Status

_LARGE_INTEGER = 1e6  # SCIP fails from about 5e7, and rounding one this large costs next to nothing
_BIG_M = 100.0  # a binary's coefficient, in multiples of the other terms of its row
_FAR = 1e12
_OBJECTIVE = 2.0**10  # its size once scaled, which keeps the solvers' absolute gaps out of the way


@dataclass(frozen=True, eq=False)
class Presolved:
    problem: LinearProblem
    integer: Flags
    units: Floats
    cost_unit: float


def presolved(
    problem: LinearProblem,
    integer: Flags,
    typical: Floats,
    cutoff: float,
    backend: Backend,
    deadline: Deadline,
) -> Presolved:
    """`typical` are the values of some solution, and `cutoff` is a cost that the optimum does not exceed."""
    problem = problem.one_sided()[0]
    problem = replace(problem, matrix=problem.matrix.only(problem.matrix.values != 0))
    binary = integer & (problem.lower == 0) & (problem.upper == 1)
    problem = _with_implied_bounds(problem, binary, typical, cutoff, backend, deadline)
    problem = _with_smaller_ms(problem, binary)
    integer = integer & (np.abs(typical) < _LARGE_INTEGER)
    matrix, (count, width) = problem.matrix, problem.matrix.shape
    balance = Balance(count, width)
    balance.add(matrix.rows, matrix.columns, matrix.values, 1.0)
    balance.add(np.arange(count), None, abs(matrix) @ np.abs(typical) + np.abs(problem.row_lower), 0.5)
    rows, units = balance.factors(integer)
    terms = np.abs(typical) @ np.abs(problem.cost) or np.abs(problem.cost * units).max(initial=0.0) or 1.0
    cost_unit = float(power_of_two(terms)) / _OBJECTIVE
    lower, upper = problem.lower / units, problem.upper / units
    lower, upper = np.where(lower < -_FAR, -np.inf, lower), np.where(upper > _FAR, np.inf, upper)
    matrix = matrix.scaled(rows, units)
    # The solvers take a tiny coefficient for zero. Its term is replaced by the most that it could give.
    tiny = np.abs(matrix.values) < 10 * SOLVER_TOLERANCE
    most = matrix.values * np.where(matrix.values > 0, upper[matrix.columns], lower[matrix.columns])
    sides = problem.row_lower * rows - np.bincount(matrix.rows[tiny], most[tiny], count)
    matrix = matrix.only(~tiny)
    sides = np.where(sides < -_FAR, -np.inf, sides)
    scaled = LinearProblem(
        problem.cost * units / cost_unit, matrix, sides, np.full(count, np.inf), lower, upper
    )
    return Presolved(scaled, integer, units, cost_unit)


def _with_implied_bounds(
    problem: LinearProblem,
    binary: Flags,
    typical: Floats,
    cutoff: float,
    backend: Backend,
    deadline: Deadline,
) -> LinearProblem:
    """Bounds the variables in rows with a big M, by optimising each over the solutions below the cutoff."""
    matrix, (count, width) = problem.matrix, problem.matrix.shape
    of_binary = binary[matrix.columns]
    others = np.bincount(matrix.rows, np.abs(matrix.values * typical[matrix.columns]) * ~of_binary, count)
    big = of_binary & (np.abs(matrix.values) > _BIG_M * others[matrix.rows])
    limited_by_m = np.isin(matrix.rows, matrix.rows[big]) & ~of_binary
    limited = replace(
        problem,
        matrix=matrix.placed((count + 1, width), (count, np.arange(width), problem.cost)),
        row_lower=np.append(problem.row_lower, -np.inf),
        row_upper=np.append(problem.row_upper, cutoff + COST_ERROR * abs(cutoff)),
    )
    solver = PreciseSolver(limited, backend, deadline)
    lower, upper = problem.lower.copy(), problem.upper.copy()
    ends = set(zip(matrix.columns[limited_by_m].tolist(), np.sign(matrix.values[limited_by_m]).tolist()))
    for column, sign in sorted(ends):
        extreme = replace(limited, cost=sign * np.eye(1, width, column)[0])
        with ignoring_solver_errors():
            if (proof := solver.solve(extreme)).status is Status.OPTIMAL:
                bound, size = extreme.dual_bound(proof.multipliers)
                if sign > 0:
                    lower[column] = max(lower[column], bound - COST_ERROR * size)
                else:
                    upper[column] = min(upper[column], COST_ERROR * size - bound)
    return replace(problem, lower=lower, upper=upper)


def _with_smaller_ms(problem: LinearProblem, binary: Flags) -> LinearProblem:
    """Coefficient tightening: a binary needs no larger coefficient than makes its row redundant."""
    matrix, count = problem.matrix, problem.matrix.shape[0]
    least = matrix.values * np.where(
        matrix.values > 0, problem.lower[matrix.columns], problem.upper[matrix.columns]
    )
    of_binary = binary[matrix.columns]
    # One binary a row, the largest: each change assumes that the others stay as they are.
    order = np.lexsort((-np.abs(matrix.values) * of_binary, matrix.rows))
    chosen = order[np.unique(matrix.rows[order], return_index=True)[1]]
    chosen = chosen[of_binary[chosen]]
    least[chosen] = 0
    rows, coefficient = matrix.rows[chosen], matrix.values[chosen]
    rest = np.bincount(matrix.rows, least, count)[rows]
    # The side that the rest must meet when the binary makes the row tighter.
    demand = problem.row_lower[rows] - np.minimum(coefficient, 0.0)
    enough = np.maximum(demand - rest, 0.0) + COST_ERROR * (np.abs(demand) + np.abs(rest))
    smaller = np.sign(coefficient) * np.minimum(np.abs(coefficient), enough)
    values, sides = matrix.values.copy(), problem.row_lower.copy()
    values[chosen], sides[rows] = smaller, demand + np.minimum(smaller, 0.0)
    return replace(
        problem, matrix=Sparse.assemble(matrix.shape, (matrix.rows, matrix.columns, values)), row_lower=sides
    )
