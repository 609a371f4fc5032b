"""Eliminates equalities, free variables and lost rank from a recourse problem."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Floats, Sparse, cancelled
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import ELIMINATION_ZERO
from dro_spec.model.duals import Duals
from dro_spec.model.recourse import Recourse


@dataclass(frozen=True, eq=False)
class StandardForm:
    """min { cost'v : v ≥ 0, Tv − d ≥ 0 }. Its *variables* are v and then the slacks Tv − d.

    `shift` gives d from the recourse's terms. A dependent equality, like a row without variables, is a row
    of zeros in T: a ray of the dual. A direction in which y changes nothing is fixed at zero.
    """

    T: Floats
    cost: Floats
    shift: Floats  # rows × terms
    base: Floats  # the recourse's dual at which this form's dual is zero
    from_variables: Sparse  # y = from_variables × variables + from_terms × terms
    from_terms: Sparse

    def sides(self, terms: Floats) -> Floats:
        return cancelled(self.shift @ terms, np.abs(self.shift) @ np.abs(terms))

    def invert_duals(self, multipliers: Floats, weight: float) -> Duals:
        """The recourse's duals, from this form's vertices (weight 1) or rays (weight 0)."""
        duals = multipliers @ self.shift + weight * self.base
        return Duals(cancelled(duals, np.abs(multipliers) @ np.abs(self.shift)))

    def invert_decisions(self, variables: Floats, terms: Floats) -> Floats:
        """Affine decisions, from affine variables: both count × entries × coefficients."""
        count, _, width = variables.shape
        stacked = variables.transpose(1, 0, 2).reshape(-1, count * width)
        shape = (-1, count, width)
        decisions = (self.from_variables @ stacked).reshape(shape) + (self.from_terms @ terms)[:, None]
        size = (abs(self.from_variables) @ np.abs(stacked)).reshape(shape)
        return cancelled(decisions, size).transpose(1, 0, 2)


def size(recourse: Recourse) -> int:
    """How many numbers the dense elimination holds."""
    rows = len(recourse.rows) + int((np.isfinite(recourse.lower) & np.isfinite(recourse.upper)).sum())
    return rows * (len(recourse.outputs) + len(recourse.rows))


def apply(recourse: Recourse, deadline: Deadline) -> StandardForm:
    """The recourse's cost must be bounded below."""
    count, width = recourse.C.shape
    lower, upper = recourse.lower, recourse.upper
    free = np.isinf(lower) & np.isinf(upper)
    # Measure each variable from the bound nearer to zero: the other may be a huge number that means "none".
    sign = np.where(np.abs(upper) < np.abs(lower), -1.0, 1.0)
    origin = np.where(free, 0.0, np.where(sign > 0, lower, upper))
    fixed = lower == upper
    ranged = np.flatnonzero(np.isfinite(lower) & np.isfinite(upper) & ~fixed)
    height = count + len(ranged)

    # Each row says: basic variable = nonbasic variables × table[:width] + terms × table[width:].
    table = np.zeros((height + 1, width + count + 2))
    table[:count, :width] = recourse.C.dense() * sign
    table[np.arange(count), width + np.arange(count)] = -1
    table[:count, -1] = recourse.C @ origin
    table[count + np.arange(len(ranged)), ranged] = -1
    table[count:height, -1] = (upper - lower)[ranged]
    table[-1, :width], table[-1, -2:] = recourse.b * sign, (1.0, recourse.b @ origin)
    basic, nonbasic = np.full(height, -1), np.arange(width)  # which y stands there; -1 for a slack
    alive, bounded_row = ~fixed, np.ones(height, bool)

    def exchange(row: int, column: int) -> None:
        deadline.check()
        _pivot(table, row, column)
        bounded_row[row], free[column] = not free[column], False
        basic[row], nonbasic[column] = nonbasic[column], basic[row]

    dependent = []
    for row in np.flatnonzero(recourse.equality).tolist():
        entries = np.abs(table[row, :width]) * alive
        if entries.max(initial=0.0) <= ELIMINATION_ZERO:
            table[row, :width] = 0
            dependent.append(row)
        else:
            column = int((entries * np.where(free, 100, 1)).argmax())
            exchange(row, column)
            alive[column] = False
    for column in np.flatnonzero(free & alive).tolist():
        entries = np.abs(table[:height, column]) * bounded_row
        if entries.max(initial=0.0) <= ELIMINATION_ZERO:
            alive[column] = False
        else:
            # Among stable pivots, the sparsest row causes the least fill; it is usually a bound.
            stable = np.flatnonzero(entries >= 0.1 * entries.max())
            exchange(stable[np.count_nonzero(table[stable, :width], axis=1).argmin()], column)

    columns, rows = np.flatnonzero(alive), np.flatnonzero(bounded_row)
    kept = np.vstack([table[rows], -table[dependent]])
    from_variables = np.zeros((width, len(columns) + len(kept)))
    from_terms = np.zeros((width, count + 2))
    owner = np.concatenate([nonbasic[columns], basic[rows]])
    from_variables[owner[owner >= 0], np.flatnonzero(owner >= 0)] = 1
    solved = np.flatnonzero(~bounded_row)
    from_variables[basic[solved], : len(columns)] = table[solved][:, columns]
    from_terms[basic[solved]] = table[solved, width:]
    from_terms *= sign[:, None]
    from_terms[:, -1] += origin
    return StandardForm(
        kept[:, columns],
        table[-1, columns],
        -kept[:, width:],
        table[-1, width:],
        Sparse.from_dense(from_variables * sign[:, None]),
        Sparse.from_dense(from_terms),
    )


def _pivot(table: Floats, row: int, column: int) -> None:
    pivot = table[row, column]
    solved = -table[row] / pivot
    solved[column] = 1 / pivot
    touched, filled = np.flatnonzero(table[:, column]), np.flatnonzero(solved)
    update = np.outer(table[touched, column], solved[filled])
    table[touched, column] = 0
    places = np.ix_(touched, filled)
    table[places] = cancelled(table[places] + update, np.abs(update))
    table[row] = solved
