"""The faults that a few linear programs reveal."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from dro_spec.arrays import Sparse
from dro_spec.certificate import Evidence
from dro_spec.checker.decision import first_stage_program
from dro_spec.checker.no_optimum import falling_reaction
from dro_spec.driver import refusals
from dro_spec.driver.recovery import checked_problem
from dro_spec.driver.routes.scope import for_epg, generation
from dro_spec.errors import DrospecError, InputError, RandomRecourse
from dro_spec.kernels.precise.linear import solve_precisely
from dro_spec.methods.settings import Settings
from dro_spec.model import MatrixForm, Rows, Support, Variables
from dro_spec.model.ambiguity import Robust
from dro_spec.model.statement import Statement, state
from dro_spec.reformulation import Reduced, reduce
from dro_spec.solvers import Status


def check_without_solving(form: MatrixForm, settings: Settings) -> None:
    """Raise them all at once. Bad input outranks having no optimum."""
    errors: list[DrospecError] = []
    reduced = None
    try:
        reduced = _reduced(state(form, settings.backend), settings)
    except InputError as error:
        errors.append(error)
    # In any case the first stage can be checked, and so can a recourse that does not depend on ξ.
    reduced = reduced or reduce(state(_without_uncertainty(form), settings.backend), settings.backend)
    problem = checked_problem(reduced, settings)
    first_stage = first_stage_program(problem.form)
    first_stage = replace(first_stage, cost=0 * first_stage.cost)
    if solve_precisely(first_stage, problem.backend, problem.deadline).status is Status.INFEASIBLE:
        no_rays = [Evidence.empty(part.inputs, part.rows) for part in problem.parts]
        errors.append(refusals.infeasible(problem, no_rays))
    if (direction := falling_reaction(problem)) is not None:
        errors.append(refusals.unbounded(problem.form.second_stage, direction, "second"))
    if errors:
        raise type(errors[0])(*(fault for error in errors for fault in error.faults))


def _reduced(statement: Statement, settings: Settings) -> Reduced | None:
    """None for a problem that is solved point by point."""
    with suppress(RandomRecourse):
        if own := for_epg(statement, settings):
            return reduce(own.statement, settings.backend)
    generation(statement, settings)
    return None


def _without_uncertainty(form: MatrixForm) -> MatrixForm:
    """The form at ξ = 0, with no second-stage costs if they or the recourse matrix depend on ξ."""
    names = form.support.variables.names
    zeros, fixed = np.zeros(len(names)), form.has_fixed_recourse
    support = Support(
        Variables(names, zeros, zeros), Rows((), np.zeros(0, bool)), Sparse.of((0, len(names))), zeros[:0]
    )
    return replace(form, support=support, ambiguity=Robust(), risk=None, b=form.b * fixed)
