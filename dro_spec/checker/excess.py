"""Puts the excess of big Ms back into a relaxation that was built without it.

The excess multiplies an integer's distance from its bound, which becomes a variable. Written on the integer
itself, it would cancel against the side and take the ordinary terms with it.
"""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Flags, Floats, Sparse
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.model import MatrixForm
from dro_spec.model.big_m import big_ms


def without_excess(form: MatrixForm) -> MatrixForm:
    return big.ordinary if (big := big_ms(form)) else form


def with_excess(form: MatrixForm, relaxation: LinearProblem, of_cuts: list[Sparse]) -> LinearProblem:
    """Append the distances to a relaxation that starts with the first stage's variables and rows.

    `of_cuts` has the excess of its other rows, as functions of (1, distances).
    """
    if (big := big_ms(form)) is None:
        return relaxation
    (height, width), distances, bounds = relaxation.matrix.shape, big.first.integers, form.first_stage
    pieces = [Sparse.from_dense(big.first.by_row(form.support.variables.lower)), *of_cuts]
    axes = (
        np.concatenate([getattr(piece, axis) for piece in pieces]) for axis in ("rows", "columns", "values")
    )
    count = len(distances.positions)
    excess, each = Sparse.of((height, 1 + count), *axes), np.arange(count)
    constant, moving = excess.column(0), excess.only(excess.columns > 0)
    matrix = relaxation.matrix.placed(
        (height + count, width + count),
        (moving.rows, width + moving.columns - 1, moving.values),
        (height + each, distances.positions, 1.0),
        (height + each, width + each, -distances.signs),
    )
    return LinearProblem(
        np.pad(relaxation.cost, (0, count)),
        matrix,
        np.append(relaxation.row_lower - constant, distances.bounds),
        np.append(relaxation.row_upper, distances.bounds),
        np.pad(relaxation.lower, (0, count)),
        np.append(relaxation.upper, (bounds.upper - bounds.lower)[distances.positions]),
        np.append(relaxation.side_sizes + constant, np.abs(distances.bounds)),
    )


def integers_of(form: MatrixForm, relaxation: LinearProblem) -> Flags:
    """Flag the integer variables of a relaxation that has its excess."""
    flags = np.pad(form.integer, (0, len(relaxation.cost) - len(form.c)))
    if big := big_ms(form):
        flags[len(flags) - len(big.first.integers.positions) :] = True
    return flags


def fix_integers(form: MatrixForm, relaxation: LinearProblem, values: Floats) -> None:
    """Fix the integer variables of a relaxation, given the values of the first stage's."""
    decision = form.first_stage.lower.copy()
    decision[form.integer] = values
    distances = big.first.integers.at(decision)[1:] if (big := big_ms(form)) else np.zeros(0)
    fixed = integers_of(form, relaxation)
    relaxation.lower[fixed] = relaxation.upper[fixed] = np.append(values, distances)
