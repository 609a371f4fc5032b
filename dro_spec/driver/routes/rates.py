"""The marginal values of an optimum."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import repeat

from dro_spec.core.stopping import stoppable
from dro_spec.core.tolerances import FINEST_GAP
from dro_spec.driver.attempts import Options
from dro_spec.driver.routes.sensitivity import Sensitivity
from dro_spec.driver.routes.solving import Answer, solve
from dro_spec.errors import InfeasibleError, InputError, despite_rounding
from dro_spec.methods.settings import Settings
from dro_spec.model.statement import Statement


def marginal_values(statement: Statement, answer: Answer, settings: Settings) -> dict[str, float | None]:
    """Of an optimum, in the user's sense. The links of a chain share a name, and at most one binds."""
    form, margins = statement.compiled, Sensitivity(None)
    radius, by_radius = form.ambiguity.radius, None
    with despite_rounding(), stoppable():
        if len(form.a) or radius:
            margins = answer.margins()
        by_radius = _from_radius_zero(statement, settings) if radius == 0 else margins.radius
    values: dict[str, float | None] = {}
    for row, (name, direction) in enumerate(zip(form.first_rows.names, form.notes.directions or repeat(1))):
        if direction:
            rate = None if margins.rows is None else form.sign * direction * float(margins.rows[row])
            values[name] = None if rate is None else (values.get(name) or 0.0) + rate
    if radius is not None:
        values["ambiguity.radius"] = None if by_radius is None else form.sign * by_radius + 0.0
    return values


def _from_radius_zero(statement: Statement, settings: Settings) -> float | None:
    """There any large price proves the optimum, so the rate is taken just beside it."""
    ambiguity, bounds = statement.form.ambiguity, statement.support.variables
    if (radius := ambiguity.small_radius(bounds.upper - bounds.lower)) is None:
        return None
    clock = settings.deadline.within(max(2 * settings.deadline.work, 1.0))
    with suppress(InfeasibleError, InputError):
        beside = statement.with_radius(radius, settings.backend, settings.deadline)
        found = solve(
            beside, replace(settings.silent, deadline=clock, gap=FINEST_GAP, cluster=None), Options()
        )
        return found.margins().radius if found.outcome.status == "optimal" else None
    return None
