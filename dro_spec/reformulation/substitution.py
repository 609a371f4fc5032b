"""A change of variables and the fixed recourse that it gives, in the user's own units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_spec.arrays import Sparse, Tensor
from dro_spec.model.statement import Substitution
from dro_spec.policy.parts import Transform
from dro_spec.reformulation.chain import Chain
from dro_spec.reformulation.change_of_variables import ChangeOfVariables
from dro_spec.reformulation.units import Units


def substitution_of(chain: Chain) -> Substitution:
    """For a chain that has reached fixed recourse in the unit box, and is not scaled yet."""
    stated, fixed, changed = chain.original, chain.form, chain.steps[-1]
    if not isinstance(changed, ChangeOfVariables):
        return Substitution(stated)
    units = chain.invert(Units.of(fixed))
    count, size, every = len(fixed.w), len(units.origin), np.arange(len(units.varying))
    # The rows that the change left alone keep their numbers to the last digit.
    rewritten = np.isin(np.arange(count), changed.rows)
    sides = np.zeros((count, 1 + size))
    sides[: len(stated.w)] = np.column_stack([stated.w, stated.W.dense()])
    links = [
        (row, uncertain, column, value)
        for row, uncertain, column, value in zip(
            np.append(stated.B.rows, stated.B_xi.rows),
            np.append(0 * stated.B.rows, 1 + stated.B_xi.uncertain),
            np.append(stated.B.columns, stated.B_xi.columns),
            np.append(stated.B.values, stated.B_xi.values),
        )
        if not rewritten[row]
    ]
    places = np.append(0, 1 + units.varying)
    boxed_sides = np.column_stack([fixed.w, fixed.W.dense()])
    products = fixed.B_xi
    for row in changed.rows:
        sides[row] = 0
        sides[row, places] = units.affine(boxed_sides[row], every)
        functions, in_row = np.zeros((len(stated.c), len(places))), products.rows == row
        functions[:, 0] = fixed.B.row(row)
        functions[products.columns[in_row], 1 + products.uncertain[in_row]] = products.values[in_row]
        found = Sparse.from_dense(units.affine(functions, every))
        links += zip(np.full(len(found.rows), row), places[found.columns], found.rows, found.values)
    both = Tensor.of((count, 1 + size, len(stated.c)), *zip(*links))
    moving = both.uncertain > 0
    form = replace(
        stated,
        second_stage=fixed.second_stage,
        second_rows=fixed.second_rows,
        b=fixed.b,
        C=fixed.C,
        B=Sparse((count, len(stated.c)), both.rows[~moving], both.columns[~moving], both.values[~moving]),
        B_xi=Tensor(
            (count, size, len(stated.c)),
            both.rows[moving],
            both.uncertain[moving] - 1,
            both.columns[moving],
            both.values[moving],
        ),
        W=Sparse.from_dense(sides[:, 1:]),
        w=sides[:, 0],
        C_xi=Tensor.of((count, size, len(stated.b))),
        b_xi=Sparse.of(stated.b_xi.shape),
    )
    transforms = []
    for change in changed.changes:
        used = np.flatnonzero(change.matrix[:, :, 1:].any(axis=(0, 1)))
        matrix = units.affine(change.matrix[:, :, np.append(0, 1 + used)], used)
        transforms.append(Transform(units.varying[used], change.outputs, matrix))
    return Substitution(form, tuple(transforms))
