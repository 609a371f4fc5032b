"""The recession problem: what is left of a problem far along a direction, where its constants drop out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_spec.arrays import Sparse
from dro_spec.model.form import MatrixForm, Variables


def recession(form: MatrixForm) -> MatrixForm:
    """Its first stage is a direction, within the unit box. A feasible problem is unbounded if the optimum of
    this one is negative."""

    def directions(variables: Variables, reach: float) -> Variables:
        lower = np.where(np.isinf(variables.lower), -reach, 0.0)
        upper = np.where(np.isinf(variables.upper), reach, 0.0)
        return Variables(variables.names, lower, upper)

    offset = form.offset
    return replace(
        form,
        first_stage=directions(form.first_stage, 1.0),
        second_stage=directions(form.second_stage, np.inf),
        integer=np.zeros_like(form.integer),
        a=0 * form.a,
        w=0 * form.w,
        W=Sparse.of(form.W.shape),
        offset=Sparse.of(offset.shape, offset.rows, offset.columns, offset.values * (offset.columns > 0)),
    )
