"""Bounds on the slopes of the second stage's cost, from directions that some reaction can always follow.

A direction that moves no variable toward a bound works from any reaction. One that *uses up* a variable works
while that has room. Several of those serve together, if a row shows that one of their variables always has.
"""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices
from dro_spec.model.duals import right_hand_sides
from dro_spec.model.recourse import Recourse
from dro_spec.policy.parts import Directions


def steepest_slopes(recourse: Recourse, first_stage: Floats, directions: Directions, share: float) -> Floats:
    """(up, down) × values: the most that a unit step adds to the cost, anywhere in the support's box.

    It is infinite where the directions show nothing. Rows may be missed by `share` of their terms.
    """
    terms = recourse.terms_at(first_stage)
    sides = right_hand_sides(terms)
    sizes = right_hand_sides(recourse.absolute.terms_at(np.abs(first_stage)))
    slopes = np.empty((2, len(recourse.inputs)))
    for downward, value in np.ndindex(slopes.shape):
        sign = 1 - 2 * downward
        own = np.flatnonzero((directions.values == value) & (directions.downward == downward))
        steps = np.column_stack([directions.steps.take(columns=own).dense(), np.zeros(len(recourse.b))])
        slack = recourse.C @ steps - sign * sides[:, 1 + value, None]
        missed = np.where(recourse.equality[:, None], np.abs(slack), -slack)
        steps = steps[
            :, (missed <= share * (abs(recourse.C) @ np.abs(steps) + sizes[:, 1 + value, None])).all(axis=0)
        ]
        toward = np.where(
            steps < 0, recourse.lower[:, None], np.where(steps > 0, recourse.upper[:, None], np.inf)
        )
        using, costs = np.isfinite(toward), recourse.b @ steps
        slope = costs[~using.any(axis=0)].min(initial=np.inf)
        single = using.sum(axis=0) == 1
        if single.any():
            variables = using[:, single].argmax(axis=0)
            falling = steps[variables, np.flatnonzero(single)] < 0
            if _one_has_room(recourse, sides, sizes, sign * sides[:, 1 + value], variables, falling, share):
                slope = min(slope, costs[single].max())
        slopes[downward, value] = slope + sign * terms[len(recourse.rows), 1 + value]
    return slopes


def _one_has_room(
    recourse: Recourse,
    sides: Floats,
    sizes: Floats,
    change: Floats,
    variables: Indices,
    falling: Flags,
    share: float,
) -> bool:
    """With all of them used up, some row whose side the step lowers could meet only its least side."""
    lower, upper, support = recourse.lower.copy(), recourse.upper.copy(), recourse.support
    upper[variables[falling]] = recourse.lower[variables[falling]]
    lower[variables[~falling]] = recourse.upper[variables[~falling]]
    for row in np.flatnonzero((change < 0) | (recourse.equality & (change > 0))):
        sign, entries = -np.sign(change[row]), (recourse.C.rows == row) & (recourse.C.values != 0)
        rates, columns = sign * recourse.C.values[entries], recourse.C.columns[entries]
        most = rates * np.where(rates > 0, upper[columns], lower[columns])
        ends = np.where(sign * sides[row, 1:] > 0, support.lower, support.upper)
        least = sign * (sides[row, 0] + sides[row, 1:] @ ends)
        size = sizes[row, 0] + sizes[row, 1:] @ np.abs(ends) + np.abs(most).sum()
        if np.isfinite(most).all() and most.sum() <= least + share * size:
            return True
    return False
