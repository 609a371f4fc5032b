"""A problem in which some first-stage variables are held at the values of a given plan."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dro_spec.arrays import Flags, Floats
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import BACKWARD
from dro_spec.kernels.precise.linear import solve_precisely
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.model import MatrixForm
from dro_spec.model.statement.plan_noise import held_values, row_noise
from dro_spec.model.wording import bound_names, row_names
from dro_spec.solvers import Backend, Status


def holding(form: MatrixForm, plan: Mapping[str, float], backend: Backend) -> tuple[MatrixForm, list[str]]:
    """And what the plan breaks. Such a row gives way as little as it must."""
    bounds, A = form.first_stage, form.A
    held, values = held_values(form, plan)
    margin, noise = BACKWARD * np.abs(values), row_noise(form, values)
    low, high = held & (values < bounds.lower - margin), held & (values > bounds.upper + margin)
    broken = bound_names(bounds, np.flatnonzero(low), np.flatnonzero(high))
    fractional = np.flatnonzero(held & form.integer & (values != values.round()))
    broken += [f"{bounds.names[column]} integer" for column in fractional]
    pinned = replace(
        bounds, lower=np.where(held, values, bounds.lower), upper=np.where(held, values, bounds.upper)
    )
    form = replace(form, first_stage=pinned, integer=form.integer & ~held)

    def rows_with(entries: Flags) -> Flags:
        return np.bincount(A.rows[entries], minlength=len(form.a)) > 0

    helper = A.columns >= len(bounds.shown)
    closed = ~rows_with(~held[A.columns]) & rows_with(held[A.columns])
    program = LinearProblem.at_least(
        0 * form.c, A, form.a, form.first_rows.equality, pinned.lower, pinned.upper
    )
    missed = closed & program.broken_rows(values) & (np.abs(A @ values - form.a) > noise)
    # A row that the plan settles is emptied rather than removed, so that all keep their places.
    form = replace(form, A=A.scaled(1.0 * ~closed).placed(A.shape), a=np.where(closed, 0.0, form.a))
    yielding = rows_with(held[A.columns] | helper) & ~closed & ~rows_with(helper & (A.values > 0))
    shifts = _least_shifts(form, yielding, backend) if yielding.any() else 0 * form.a
    broken_rows = row_names(form.first_rows, np.flatnonzero(missed | (np.abs(shifts) > noise)))
    return replace(form, a=form.a - shifts), broken_rows + broken


def _least_shifts(form: MatrixForm, yielding: Flags, backend: Backend) -> Floats:
    (height, width), (rows,), bounds = form.A.shape, yielding.nonzero(), form.first_stage
    sizes, places = (abs(form.A) @ np.ones(width))[rows], width + np.arange(2 * len(rows)).reshape(2, -1)
    signs = np.array([sizes, -sizes * form.first_rows.equality[rows]])
    matrix = form.A.placed((height, width + places.size), (rows, places, signs))
    program = LinearProblem.at_least(
        np.repeat([0.0, 1.0], [width, places.size]),
        matrix,
        form.a,
        form.first_rows.equality,
        np.pad(bounds.lower, (0, places.size)),
        np.append(bounds.upper, np.full(places.size, np.inf)),
    )
    proof, shifts = solve_precisely(program, backend, Deadline()), np.zeros(height)
    if proof.status is Status.OPTIMAL:
        shifts[rows] = (signs * proof.values[places]).sum(axis=0)
        shifts[np.abs(shifts) <= BACKWARD * (abs(form.A) @ np.abs(proof.values[:width]) + np.abs(form.a))] = 0
    return shifts
