"""Adds copies of the second stage to the relaxation of a search by scenarios."""

from __future__ import annotations

from typing import Any

import numpy as np

from dro_spec.arrays import Floats, Indices, Sparse, at_least, unique_rows, with_one
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.model import MatrixForm


def with_copies(
    form: MatrixForm, relaxation: LinearProblem, rows: Indices, points: Floats, weights: Floats
) -> LinearProblem:
    """Each of `rows` must then also cover its weight times the cost of reacting at its point.

    The relaxation's variables start with the first stage.
    """
    (height, width), (points, owner) = relaxation.matrix.shape, unique_rows(points)
    (own_rows, own_columns), matrix = np.add(form.C.shape, 1), relaxation.matrix
    # A copy ends with a variable for its cost, and with the row that bounds that.
    costs = width + own_columns * np.arange(1, 1 + len(points)) - 1
    entries: list[tuple[Any, Any, Any]] = [(matrix.rows, matrix.columns, matrix.values)]
    entries.append((rows, costs[owner], -weights))
    sides = []
    for number, point in enumerate(points):
        top, left = height + number * own_rows, width + number * own_columns
        first, second = form.B.plus(form.B_xi.at(point)), form.C.plus(form.C_xi.at(point))
        offset, last = form.offset.T @ with_one(point), top + own_rows - 1
        entries += [
            (top + first.rows, first.columns, first.values),
            (top + second.rows, left + second.columns, second.values),
            (last, left + np.arange(own_columns), np.append(-form.b - form.b_xi.T @ point, 1.0)),
            (last, np.arange(len(form.c)), -offset[1:]),
        ]
        sides.append(np.append(form.w + form.W @ point, offset[0]))
    equality, bounds = np.append(form.second_rows.equality, False), form.second_stage
    lower, upper = at_least(np.concatenate(sides), np.tile(equality, len(points)))
    whole = Sparse.assemble((height + len(lower), int(costs[-1]) + 1), *entries)
    return LinearProblem(
        np.pad(relaxation.cost, (0, len(points) * own_columns)),
        whole.only(whole.values != 0),
        np.append(relaxation.row_lower, lower),
        np.append(relaxation.row_upper, upper),
        np.append(relaxation.lower, np.tile(np.append(bounds.lower, -np.inf), len(points))),
        np.append(relaxation.upper, np.tile(np.append(bounds.upper, np.inf), len(points))),
    )
