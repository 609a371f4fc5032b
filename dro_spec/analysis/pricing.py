"""What a fixed first-stage decision comes to at given realisations, by one linear program each."""

from __future__ import annotations

import math

import numpy as np

from dro_spec.arrays import Floats, Sparse, with_one
from dro_spec.deadline import Deadline, OutOfTime
from dro_spec.model import MatrixForm
from dro_spec.precise.balance import Balance
from dro_spec.solvers import Backend, Program, Status

# A decision that just suffices at a point on the edge of the support may miss it by rounding.
_FORGIVEN = 1e-7


def total_objectives(
    form: MatrixForm, first_stage: Floats, points: Floats, backend: Backend, deadline: Deadline
) -> Floats:
    """Both stages' objective at each point, inside the support or not.

    It is infinitely bad where no recourse exists, and infinitely good where the recourse is unbounded.
    """
    sign = form.sign
    fixed = form.w - form.B @ first_stage
    recourse = None
    totals = with_one(points) @ (form.offset @ with_one(first_stage)) + form.c @ first_stage + form.c0
    for place, point in enumerate(points):
        deadline.check()
        sides = form.W @ point + fixed - form.B_xi.at(point) @ first_stage
        if recourse is None or not form.has_fixed_recourse:
            sizes = (
                abs(form.W) @ np.abs(points).mean(axis=0) + np.abs(form.w) + abs(form.B) @ np.abs(first_stage)
            )
            recourse = _Recourse(
                form, _matrix(form, point), sign * (form.b + form.b_xi.T @ point), sizes, backend
            )
        totals[place] += sign * recourse.least_cost(sides, deadline)
    return totals


def _matrix(form: MatrixForm, point: Floats) -> Sparse:
    parts = (form.C, form.C_xi.at(point))
    return Sparse.of(
        form.C.shape,
        np.concatenate([part.rows for part in parts]),
        np.concatenate([part.columns for part in parts]),
        np.concatenate([part.values for part in parts]),
    )


class _Recourse:
    """The second stage as a scaled program that re-solves warm for each right-hand side."""

    def __init__(
        self, form: MatrixForm, matrix: Sparse, cost: Floats, sizes: Floats, backend: Backend
    ) -> None:
        variables = form.second_stage
        self._rows, columns = np.arange(matrix.shape[0]), np.arange(matrix.shape[1])
        balance = Balance(*matrix.shape)
        balance.add(matrix.rows, matrix.columns, matrix.values, 1.0)
        balance.add(self._rows, None, sizes, 0.5)
        balance.add_bounds(columns, variables.lower, 0.02)
        balance.add_bounds(columns, variables.upper, 0.005)
        self._row_factors, units = balance.factors()
        costs = np.abs(cost * units)
        # Between the smallest and the largest, so that neither is lost in the solver's tolerance.
        self._cost_unit = math.sqrt(costs[costs > 0].min() * costs.max()) if costs.any() else 1.0
        self._equality = form.second_rows.equality
        self._program: Program = backend.linear_program()
        self._program.add_variables(
            variables.lower / units, variables.upper / units, cost * units / self._cost_unit
        )
        free = np.full(len(self._rows), np.inf)
        self._program.add_rows(matrix.scaled(self._row_factors, units), -free, free)

    def least_cost(self, sides: Floats, deadline: Deadline) -> float:
        sides = sides * self._row_factors
        for slack in (0.0, _FORGIVEN):
            upper = np.where(self._equality, sides + slack, np.inf)
            self._program.set_row_bounds(self._rows, sides - slack, upper)
            solution = self._program.solve(deadline.remaining)
            if solution.status is Status.OPTIMAL:
                return solution.objective * self._cost_unit
            if solution.status is Status.UNBOUNDED:
                return -math.inf
            if solution.status is Status.LIMIT:
                raise OutOfTime
        return math.inf
