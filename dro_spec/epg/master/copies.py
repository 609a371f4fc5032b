"""Copies of the second stage inside a program that starts with the first stage."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats, Indices, with_one
from dro_spec.model.recourse import Recourse
from dro_spec.solvers.batch import RowBatch


def add_copy(
    recourse: Recourse, point: Floats, batch: RowBatch, weight: float = 0.0
) -> tuple[Indices, Indices, Floats]:
    """The recourse at one realisation.

    Returns its rows, its variables, and its offset as an affine function of the linking variables.
    """
    terms, C, count = recourse.terms.at(with_one(point)), recourse.C, len(recourse.rows)
    sides = terms @ np.eye(1, terms.shape[1])[0]
    copy, rows = (
        batch.variables(recourse.lower, recourse.upper, weight * recourse.b),
        batch.rows(sides[:count], recourse.equality),
    )
    linked = (terms.rows < count) & (terms.columns > 0)
    batch.enter(rows[C.rows], copy[C.columns], C.values)
    batch.enter(rows[terms.rows[linked]], recourse.linking[terms.columns[linked] - 1], -terms.values[linked])
    return rows, copy, terms.take(rows=np.array([count])).dense()[0]
