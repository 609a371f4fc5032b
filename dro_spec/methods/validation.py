"""The faults that a few linear programs reveal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_spec.ambiguity import Robust
from dro_spec.arrays import Sparse
from dro_spec.checker.decision import first_stage_program
from dro_spec.checker.no_optimum import falling_reaction
from dro_spec.errors import DrospecError, InputError
from dro_spec.methods import refusals
from dro_spec.methods.recovery import checked_problem
from dro_spec.model import MatrixForm, Rows, Support, Variables
from dro_spec.policy.parts import Evidence
from dro_spec.precise.linear import PreciseSolver
from dro_spec.reductions import reduce
from dro_spec.settings import Settings
from dro_spec.solvers import Status
from dro_spec.statement import state


def check_without_solving(form: MatrixForm, settings: Settings) -> None:
    """Raise them all at once. Bad input outranks having no optimum."""
    errors: list[DrospecError] = []
    try:
        reduced = reduce(state(form, settings.backend), settings.backend)
    except InputError as error:
        errors.append(error)
        # The first stage can still be checked, and so can a recourse that does not depend on ξ.
        reduced = reduce(state(_without_uncertainty(form), settings.backend), settings.backend)
    problem = checked_problem(reduced, settings)
    first_stage = first_stage_program(problem.form)
    first_stage = replace(first_stage, cost=0 * first_stage.cost)
    if (
        PreciseSolver(first_stage, problem.backend, problem.deadline).solve(first_stage).status
        is Status.INFEASIBLE
    ):
        errors.append(
            refusals.infeasible(problem, [Evidence.empty(part.inputs, part.rows) for part in problem.parts])
        )
    if (direction := falling_reaction(problem)) is not None:
        errors.append(refusals.unbounded(form.second_stage, direction, "second"))
    if errors:
        raise type(errors[0])(*(fault for error in errors for fault in error.faults))


def _without_uncertainty(form: MatrixForm) -> MatrixForm:
    """The form at ξ = 0, with no second-stage costs if they or the recourse matrix depend on ξ."""
    names = form.support.variables.names
    zeros, fixed = np.zeros(len(names)), not len(form.C_xi.values) and not len(form.b_xi.values)
    support = Support(
        Variables(names, zeros, zeros), Rows((), np.zeros(0, bool)), Sparse.of((0, len(names))), zeros[:0]
    )
    return replace(form, support=support, ambiguity=Robust(), b=form.b * fixed)
