"""Exact rewritings of a minimisation, each of which takes away one thing that EPG does not know."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dro_spec.arrays import Floats, Indices, Sparse, Tensor, components, distinct, matches
from dro_spec.model import MatrixForm, Risk, Rows
from dro_spec.model.ambiguity import Robust
from dro_spec.model.lifting import Lifting


def _widened(
    form: MatrixForm,
    first: Sequence[str],
    first_lower: Floats,
    second: Sequence[str],
    second_lower: Floats,
    rows: Sequence[str],
) -> MatrixForm:
    """With more helpers and second-stage rows, all without entries."""
    x, y = form.first_stage.helped_by(first, first_lower), form.second_stage.helped_by(second, second_lower)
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


def _with_row(products: Tensor, row: int, entries: Sparse) -> Tensor:
    """Less the `entries`, which are uncertain values × variables."""
    old = products.rows, products.uncertain, products.columns, products.values
    new = np.full(len(entries.rows), row), entries.rows, entries.columns, -entries.values
    return Tensor.of(products.shape, *map(np.append, old, new))


def without_risk(form: MatrixForm, risk: Risk) -> MatrixForm:
    """CVaR is the least of η + E max(cost − η, 0) / tail (Rockafellar and Uryasev)."""
    (row, excess), threshold, size = form.C.shape, len(form.c), len(form.support.variables)
    own = _widened(
        form, ["(threshold of the tail)"], np.array([-np.inf]), ["(excess)"], np.zeros(1), ["the tail"]
    )
    values, rest = 1 + np.arange(size), 1 - risk.weight
    alone, moving = (
        own.offset.take(values, columns) for columns in (np.zeros(1, int), 1 + np.arange(len(own.c)))
    )
    return replace(
        own,
        risk=None,
        c=np.append(form.c, risk.weight),
        b=np.append(rest * form.b, risk.weight / risk.tail),
        b_xi=own.b_xi.scaled(np.full(size, rest)).placed(own.b_xi.shape),
        offset=own.offset.scaled(np.append(1.0, np.full(size, rest))).placed(own.offset.shape),
        B=own.B.placed(own.B.shape, (row, threshold, 1.0)),
        C=own.C.placed(own.C.shape, (row, np.arange(excess + 1), np.append(-form.b, 1.0))),
        W=own.W.placed(own.W.shape, (row, alone.rows, alone.values)),
        B_xi=_with_row(own.B_xi, row, moving),
        C_xi=_with_row(own.C_xi, row, own.b_xi),
    )


def in_coordinates(form: MatrixForm, lifting: Lifting, price_lower: Floats, price_cost: Floats) -> MatrixForm:
    """A robust problem. The prices of the lifting's functions join the first stage, and nature pays them."""
    owners, size, count = lifting.owners, len(lifting.support.variables), len(form.c)
    names = [f"(price {number + 1})" for number in range(len(price_cost))]
    own = _widened(form, names, price_lower, [], np.zeros(0), [])
    spread = Sparse((len(form.support.variables), size), owners, np.arange(len(owners)), np.ones(len(owners)))

    def products(old: Tensor) -> Tensor:
        entries, segments = matches(owners, old.uncertain)
        return Tensor.of(
            (old.shape[0], size, old.shape[2]),
            old.rows[entries],
            segments,
            old.columns[entries],
            old.values[entries],
        )

    affine = Sparse.assemble(
        (1 + size, 1 + spread.shape[0]), (0, 0, 1.0), (1 + spread.columns, 1 + owners, 1.0)
    )
    offset, charges = affine.times(own.offset), lifting.functions
    return replace(
        own,
        c=np.append(form.c, price_cost),
        support=lifting.support,
        ambiguity=Robust(),
        W=own.W.times(spread),
        B_xi=products(own.B_xi),
        C_xi=products(own.C_xi),
        b_xi=spread.T.times(own.b_xi),
        offset=offset.placed(offset.shape, (charges.columns, 1 + count + charges.rows, -charges.values)),
    )


def uncertain_costs(form: MatrixForm) -> Indices:
    """The values that multiply reactions in the objective, and those that rows of the support tie to them,
    where none of these is in a constraint."""
    H, bounds = form.support.H, form.support.variables
    free, size = bounds.lower < bounds.upper, len(bounds)
    label = components(size + H.shape[0], H.columns[free[H.columns]], size + H.rows[free[H.columns]])[:size]
    barred = label[distinct(form.W.columns, form.B_xi.uncertain, form.C_xi.uncertain)]
    return np.flatnonzero(free & np.isin(label, label[form.b_xi.rows]) & ~np.isin(label, barred))


def with_costs_dualised(form: MatrixForm, prices: Indices) -> MatrixForm:
    """For a robust problem. The cost is concave in the prices, so nature loses nothing by choosing them after
    the reaction, and the dual of that choice joins the second stage. The prices stay at their lower bounds;
    how far above nature puts them are the multipliers of the last rows."""
    support, bounds, (height, width), count = form.support, form.support.variables, form.C.shape, len(prices)
    tied = np.isin(np.arange(len(support.h)), support.H.rows[np.isin(support.H.columns, prices)])
    (rows,), (others,) = tied.nonzero(), (~tied).nonzero()
    names = [f"the price {bounds.names[own]}" for own in prices]
    lower = np.append(np.zeros(count), np.where(support.rows.equality[rows], -np.inf, 0.0))
    own = _widened(
        form, [], np.zeros(0), [f"(dual {number + 1})" for number in range(len(lower))], lower, names
    )
    H, costs, offset = support.H.take(rows, prices), form.b_xi.take(prices), form.offset.take(1 + prices)
    moving = offset.take(columns=1 + np.arange(len(form.c)))
    each = np.arange(count)
    upper = bounds.upper.copy()
    upper[prices] = bounds.lower[prices]
    kept = Rows(tuple(support.rows.names[row] for row in others), support.rows.equality[others])
    return replace(
        own,
        support=replace(
            support,
            variables=replace(bounds, upper=upper),
            rows=kept,
            H=support.H.take(others),
            h=support.h[others],
        ),
        b=np.concatenate(
            [form.b, (bounds.upper - bounds.lower)[prices], (support.h - support.H @ bounds.lower)[rows]]
        ),
        B=own.B.placed(own.B.shape, (height + moving.rows, moving.columns, -moving.values)),
        C=own.C.placed(
            own.C.shape,
            (height + costs.rows, costs.columns, -costs.values),
            (height + each, width + each, 1.0),
            (height + H.columns, width + count + H.rows, H.values),
        ),
        w=np.append(form.w, offset.column(0)),
    )
