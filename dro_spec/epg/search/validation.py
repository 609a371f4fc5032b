"""The faults that a few linear programs reveal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_spec.ambiguity import Robust
from dro_spec.arrays import Sparse
from dro_spec.epg.decomposition import decompose
from dro_spec.epg.search import refusals
from dro_spec.epg.search.directions import dual_vertex
from dro_spec.errors import DrospecError, InputError
from dro_spec.model import MatrixForm, Rows, Support, Variables
from dro_spec.reductions import reduce
from dro_spec.settings import Settings
from dro_spec.solvers import Status


def check_without_solving(form: MatrixForm, settings: Settings) -> None:
    """Raise them all at once. Bad input outranks having no optimum."""
    errors: list[DrospecError] = []
    try:
        reduced = reduce(form, settings.backend)
    except InputError as error:
        errors.append(error)
        # The first stage can still be checked, and so can a recourse that does not depend on ξ.
        reduced = reduce(_without_uncertainty(form), settings.backend)
    problem = decompose(reduced.form, settings.backend, 1)
    if problem.first_stage.program(settings.backend).solve().status is Status.INFEASIBLE:
        errors.append(refusals.infeasible(reduced, problem, [], settings.backend))
    if (direction := dual_vertex(reduced.form, settings)[1]) is not None:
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
