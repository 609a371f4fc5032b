"""Finds the cheapest change of the reaction that absorbs a unit step of one uncertain value."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices, Sparse, at_least, cancelled, distinct, violation
from dro_spec.certificate import Directions
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import SCALED_ZERO
from dro_spec.core.tuning import model as tuning
from dro_spec.model.duals import right_hand_sides
from dro_spec.model.recourse import Recourse
from dro_spec.model.slopes import steepest_slopes
from dro_spec.solvers import Backend
from dro_spec.solvers.diagnosis import solve_in_time


def cheapest_directions(
    recourse: Recourse, first_stage: Floats, backend: Backend, deadline: Deadline, every_step: bool = True
) -> Directions:
    """Find a recession direction of the recourse for each step up or down of each value.

    With `every_step`, a step that has none, such as a falling demand in an equation, gets a direction for
    each variable of its rows, which moves that variable toward its bound. The search stops at the first step
    that still has none.
    """
    slopes = right_hand_sides(recourse.terms_at(first_stage))[:, 1:]
    cone, rows = recourse.system.directions(), np.arange(len(slopes))
    program = cone.program(backend, recourse.b)
    found: list[tuple[Floats, int, int]] = []

    def cheapest(downward: int, value: int, freed: Indices) -> None:
        deadline.check(recourse.work)
        reach = np.full(len(freed), tuning.MAX_DIRECTION_STEP)
        program.set_variable_bounds(freed, -reach, reach)
        if (step := solve_in_time(program, deadline).values) is not None:
            found.append((cancelled(step, 1.0, SCALED_ZERO), downward, value))
        program.set_variable_bounds(freed, cone.lower[freed], cone.upper[freed])

    for downward, value in np.ndindex(2, slopes.shape[1]):
        sides, before = slopes[:, value] * (1 - 2 * downward), len(found)
        if not (violation(sides, recourse.equality) > 0).any():
            continue
        program.set_row_bounds(rows, *at_least(sides, recourse.equality))
        cheapest(downward, value, rows[:0])
        if every_step and len(found) == before:
            for variable in distinct(recourse.C.columns[sides[recourse.C.rows] != 0]):
                cheapest(downward, value, np.array([variable]))
        if every_step and len(found) == before:
            break
    steps = np.array([each[0] for each in found]).reshape(len(found), len(recourse.b))
    sense, values = np.array([each[1:] for each in found], int).reshape(-1, 2).T
    return Directions(Sparse.from_dense(steps.T), values, sense > 0)


def nonincreasing_steps(
    recourse: Recourse, first_stage: Floats, backend: Backend, deadline: Deadline, share: float
) -> Flags:
    """Return (up, down) × values: whether the step is proven to keep feasibility and not raise the cost."""
    directions = cheapest_directions(recourse, first_stage, backend, deadline, every_step=False)
    return steepest_slopes(recourse, first_stage, directions, share) <= 0
