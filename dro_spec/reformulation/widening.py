"""Makes room in a form for the variables and rows that a reformulation adds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.model import MatrixForm, Rows


def widened(
    form: MatrixForm,
    first: Sequence[str],
    first_lower: Floats,
    second: Sequence[str],
    second_lower: Floats,
    rows: Sequence[str],
) -> MatrixForm:
    """With more helpers and second-stage rows, all without entries."""
    x, y = (
        form.first_stage.with_auxiliaries(first, first_lower),
        form.second_stage.with_auxiliaries(second, second_lower),
    )
    height, size = len(form.w) + len(rows), len(form.support.variables)
    return replace(
        form,
        first_stage=x,
        integer=np.pad(form.integer, (0, len(first))),
        c=np.pad(form.c, (0, len(first))),
        A=replace(form.A, shape=(len(form.a), len(x))),
        second_stage=y,
        b=np.pad(form.b, (0, len(second))),
        second_rows=Rows((*form.second_rows.names, *rows), np.pad(form.second_rows.equality, (0, len(rows)))),
        B=replace(form.B, shape=(height, len(x))),
        C=replace(form.C, shape=(height, len(y))),
        W=replace(form.W, shape=(height, size)),
        w=np.pad(form.w, (0, len(rows))),
        B_xi=replace(form.B_xi, shape=(height, size, len(x))),
        C_xi=replace(form.C_xi, shape=(height, size, len(y))),
        b_xi=replace(form.b_xi, shape=(size, len(y))),
        offset=replace(form.offset, shape=(1 + size, 1 + len(x))),
    )
