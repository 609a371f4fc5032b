"""Dualises the uncertain costs of a robust problem, which leaves a second stage with fixed recourse."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_spec.arrays import Indices, components, distinct
from dro_spec.model import MatrixForm, Rows
from dro_spec.reformulation.widening import widened


def uncertain_costs(form: MatrixForm) -> Indices:
    """The values that multiply reactions in the objective, and those that rows of the support tie to them,
    where none of these is in a constraint."""
    H, bounds = form.support.H, form.support.variables
    free, size = bounds.lower < bounds.upper, len(bounds)
    label = components(size + H.shape[0], H.columns[free[H.columns]], size + H.rows[free[H.columns]])[:size]
    barred = label[distinct(form.W.columns, form.B_xi.uncertain, form.C_xi.uncertain)]
    return np.flatnonzero(free & np.isin(label, label[form.b_xi.rows]) & ~np.isin(label, barred))


def with_costs_dualised(form: MatrixForm, values: Indices) -> MatrixForm:
    """By the minimax theorem, the worst costs may as well be chosen after the reaction.

    The dual of that choice joins the second stage. The costs stay at their lower bounds, and the multipliers
    of the last rows say how far above those the worst ones are.
    """
    support, bounds, (height, width), count = form.support, form.support.variables, form.C.shape, len(values)
    tied = np.isin(np.arange(len(support.h)), support.H.rows[np.isin(support.H.columns, values)])
    (rows,), (others,) = tied.nonzero(), (~tied).nonzero()
    names = [f"the price {bounds.names[value]}" for value in values]
    lower = np.append(np.zeros(count), np.where(support.rows.equality[rows], -np.inf, 0.0))
    wider = widened(
        form, [], np.zeros(0), [f"(dual {number + 1})" for number in range(len(lower))], lower, names
    )
    H, costs, offset = support.H.take(rows, values), form.b_xi.take(values), form.offset.take(1 + values)
    moving = offset.take(columns=1 + np.arange(len(form.c)))
    each = np.arange(count)
    upper = bounds.upper.copy()
    upper[values] = bounds.lower[values]
    kept = Rows(tuple(support.rows.names[row] for row in others), support.rows.equality[others])
    return replace(
        wider,
        support=replace(
            support,
            variables=replace(bounds, upper=upper),
            rows=kept,
            H=support.H.take(others),
            h=support.h[others],
        ),
        b=np.concatenate(
            [form.b, (bounds.upper - bounds.lower)[values], (support.h - support.H @ bounds.lower)[rows]]
        ),
        B=wider.B.placed(wider.B.shape, (height + moving.rows, moving.columns, -moving.values)),
        C=wider.C.placed(
            wider.C.shape,
            (height + costs.rows, costs.columns, -costs.values),
            (height + each, width + each, 1.0),
            (height + H.columns, width + count + H.rows, H.values),
        ),
        w=np.append(form.w, offset.column(0)),
    )
