"""Bounds the slopes of the recourse cost, using directions that the reaction can always follow.

A direction that moves no variable toward a bound is feasible from any reaction. One that does is feasible
while that variable has slack. Several of those suffice together if a row shows that one always has slack.
"""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices, violation, with_one
from dro_spec.certificate import Directions
from dro_spec.model.duals import right_hand_sides
from dro_spec.model.recourse import Recourse


def steepest_slopes(recourse: Recourse, first_stage: Floats, directions: Directions, share: float) -> Floats:
    """Return (up, down) × values: the most that a unit step adds to the cost, anywhere in the box.

    It is infinite where the directions prove nothing. Rows may be violated by `share` of their terms.
    """
    terms = recourse.terms_at(first_stage)
    sides = right_hand_sides(terms)
    sizes = right_hand_sides(recourse.absolute.terms_at(np.abs(first_stage)))
    slopes = np.empty((2, len(recourse.inputs)))
    for downward, value in np.ndindex(slopes.shape):
        sign = 1 - 2 * downward
        chosen = np.flatnonzero((directions.values == value) & (directions.downward == downward))
        steps, change = directions.steps.take(columns=chosen).dense(), sign * sides[:, 1 + value]
        missed = violation(change[:, None] - recourse.C @ steps, recourse.equality[:, None])
        allowed = share * (abs(recourse.C) @ np.abs(steps) + sizes[:, 1 + value, None])
        steps = steps[:, (missed <= allowed).all(axis=0)]
        using = np.where(
            steps < 0,
            np.isfinite(recourse.lower[:, None]),
            (steps > 0) & np.isfinite(recourse.upper[:, None]),
        )
        costs, single = recourse.b @ steps, using.sum(axis=0) == 1
        pressed = violation(change, recourse.equality) > share * sizes[:, 1 + value]
        choices = [*costs[~using.any(axis=0)], np.inf if pressed.any() else 0.0]
        variables, places = using[:, single].nonzero()
        falling = steps[:, single][variables, places] < 0
        for row in np.flatnonzero(change).tolist() if len(variables) else ():
            # If the step tightens only this inequality, no change is needed while the row has slack.
            by_slack = change[row] > 0 and not recourse.equality[row]
            if by_slack and np.delete(pressed, row).any():
                continue
            if _one_has_slack(
                recourse, row, -np.sign(change[row]), sides[row], sizes[row] * share, variables, falling
            ):
                choices.append(costs[single].max(initial=0.0 if by_slack else -np.inf))
        slopes[downward, value] = min(choices) + sign * terms[len(recourse.rows), 1 + value]
    return slopes


def _one_has_slack(
    recourse: Recourse,
    row: int,
    sign: float,
    side: Floats,
    rounding: Floats,
    variables: Indices,
    falling: Flags,
) -> bool:
    """Test whether the row keeps one of the variables off its bound, wherever `sign` × `side` can fall."""
    lower, upper, support = recourse.lower.copy(), recourse.upper.copy(), recourse.support
    upper[variables[falling]] = recourse.lower[variables[falling]]
    lower[variables[~falling]] = recourse.upper[variables[~falling]]
    entries = (recourse.C.rows == row) & (recourse.C.values != 0)
    rates, columns = sign * recourse.C.values[entries], recourse.C.columns[entries]
    ends = with_one(np.where(sign * side[1:] > 0, support.lower, support.upper))
    most = rates @ np.where(rates > 0, upper[columns], lower[columns])
    return bool(most <= sign * side @ ends + rounding @ np.abs(ends))
