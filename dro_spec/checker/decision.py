"""Checks that the first-stage decision meets its bounds, its rows and its integrality."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_spec.arrays import Flags, Floats
from dro_spec.checker.problem import CheckFailed
from dro_spec.core.tolerances import BACKWARD_ERROR, CANCELLATION
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.model import MatrixForm
from dro_spec.model.wording import bound_names, listing, row_names


def first_stage_program(form: MatrixForm) -> LinearProblem:
    bounds = form.first_stage
    return LinearProblem.at_least(
        form.c, form.A, form.a, form.first_rows.equality, bounds.lower, bounds.upper
    )


def _broken_rows(form: MatrixForm, decision: Floats) -> Flags:
    """Integers are exact, so their terms move to the side. A big M adds only its rounding error."""
    integers = decision * form.integer
    sides = form.a - form.A @ integers
    sizes = np.abs(sides) + CANCELLATION / BACKWARD_ERROR * (np.abs(form.a) + abs(form.A) @ np.abs(integers))
    return replace(first_stage_program(replace(form, a=sides)), sizes=sizes).broken_rows(decision - integers)


def check_decision(form: MatrixForm, decision: Floats) -> None:
    variables, allowed = form.first_stage, BACKWARD_ERROR * np.abs(decision)
    rows = row_names(form.first_rows, np.flatnonzero(_broken_rows(form, decision)))
    low, high = ~(decision >= variables.lower - allowed), decision > variables.upper + allowed
    broken = rows + bound_names(variables, np.flatnonzero(low), np.flatnonzero(high))
    fractional = np.flatnonzero(form.integer & (decision != np.round(decision)))
    broken += [f"{variables.names[column]} integer" for column in fractional]
    if broken:
        raise CheckFailed(f"the decision breaks {listing(broken)}", next(iter(rows), None))
