"""Checks that the change of variables turns the compiled second stage into the one that was solved.

The coefficients of both are polynomials in ξ, so agreeing at a generic point of the support shows that they
agree on all of it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dro_spec.arrays import Floats, cancelled, with_one
from dro_spec.checker.problem import CheckedProblem, require
from dro_spec.core.tolerances import COST_ERROR
from dro_spec.model import MatrixForm


def _rows_at(form: MatrixForm, point: Floats, of: Callable[[Floats], Floats]) -> Floats:
    """Return the rows over (y, x, 1) that must be at least zero, then the costs, from `of` each number."""
    at, second, first = of(point), of(form.C.dense()), of(form.B.dense())
    for matrix, products in ((second, form.C_xi), (first, form.B_xi)):
        np.add.at(matrix, (products.rows, products.columns), of(products.values) * at[products.uncertain])
    sides = of(form.W.dense()) @ at + of(form.w)
    costs = np.append(of(form.b) + at @ of(form.b_xi.dense()), np.zeros(1 + len(form.c)))
    return np.vstack([np.column_stack([second, first, of(-sides)]), costs])


def check_substitution(problem: CheckedProblem) -> None:
    original, fixed = problem.statement.form, problem.form
    if fixed is original:
        return
    normalised = problem.support.normalised()
    chart = normalised.shape.chart(problem.backend)
    point = normalised.outward(chart.lift(chart.generic_point()[None]))[0]
    width, count = len(original.b), len(original.w)
    change = np.eye(width + len(original.c) + 1)
    for transform in problem.substitution.transforms:
        square = transform.matrix @ with_one(point[transform.inputs])
        change[:, transform.outputs] = change[:, transform.outputs] @ square
    wanted, sizes = _rows_at(original, point, np.positive), _rows_at(original, point, np.abs)
    found = _rows_at(fixed, point, np.positive) @ change
    found_sizes = _rows_at(fixed, point, np.abs) @ np.abs(change)
    kept = np.append(np.arange(count), -1)
    # A row may have been multiplied through by something positive; the costs may not.
    each, lead = np.arange(count + 1), np.abs(wanted[:, :width]).argmax(axis=1)
    factors = np.divide(
        found[kept, lead], wanted[each, lead], out=np.ones(count + 1), where=wanted[each, lead] != 0
    )
    factors[-1] = 1
    misfit = np.abs(found[kept] - factors[:, None] * wanted)
    allowed = COST_ERROR * (found_sizes[kept] + factors[:, None] * sizes)
    same_rows = (factors > 0).all() and (misfit <= allowed).all()

    bounds, identity, one = fixed.second_stage, change[:width], change[-1]
    (low,), (high,) = np.isfinite(bounds.lower).nonzero(), np.isfinite(bounds.upper).nonzero()
    limits = np.vstack(
        [
            cancelled(found[count:-1], found_sizes[count:-1]),
            identity[low] - bounds.lower[low, None] * one,
            bounds.upper[high, None] * one - identity[high],
        ]
    )
    columns = np.abs(limits[:, :width]).argmax(axis=1)
    slopes = limits[np.arange(len(limits)), columns]
    lower, upper = np.full(width, -np.inf), np.full(width, np.inf)
    np.maximum.at(lower, columns[slopes > 0], -limits[slopes > 0, -1] / slopes[slopes > 0])
    np.minimum.at(upper, columns[slopes < 0], -limits[slopes < 0, -1] / slopes[slopes < 0])
    same_bounds = (np.count_nonzero(limits[:, :-1], axis=1) == 1).all() and np.allclose(
        [lower, upper], [original.second_stage.lower, original.second_stage.upper], rtol=COST_ERROR, atol=0
    )
    require(same_rows and same_bounds, "the change of variables does not give the problem back")
