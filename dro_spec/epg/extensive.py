"""The extensive form over the samples, for stochastic programs on which cuts converge slowly."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats, Indices, with_one
from dro_spec.epg.layout import Cut, Layout
from dro_spec.epg.point_solver import DUAL_TOLERANCE, solve_in_time
from dro_spec.reductions.blocks import Recourse
from dro_spec.settings import Settings
from dro_spec.solvers import Status
from dro_spec.solvers.batch import RowBatch
from dro_spec.solvers.diagnosis import optimum


def add_copy(
    recourse: Recourse, point: Floats, batch: RowBatch, weight: float = 0.0
) -> tuple[Indices, Indices, Floats]:
    """The recourse at one realisation, in a program that starts with the first stage.

    Returns its rows, its variables, and its offset as an affine function of the levers.
    """
    terms, C, count = recourse.terms.at(with_one(point)), recourse.C, len(recourse.rows)
    sides = terms @ np.eye(1, terms.shape[1])[0]
    copy, rows = (
        batch.variables(recourse.lower, recourse.upper, weight * recourse.b),
        batch.rows(sides[:count], recourse.equality),
    )
    linking = (terms.rows < count) & (terms.columns > 0)
    batch.enter(rows[C.rows], copy[C.columns], C.values)
    batch.enter(
        rows[terms.rows[linking]], recourse.levers[terms.columns[linking] - 1], -terms.values[linking]
    )
    return rows, copy, terms.take(rows=np.array([count])).dense()[0]


def work(layout: Layout) -> float:
    """An estimate for building and solving it."""
    copies = len(layout.ambiguity.centres)
    rows = copies * len(layout.form.w)
    return 0.1 + 2e-4 * copies * len(layout.recourses) + 3e-5 * rows * (1 + rows / 2e4)


def solve(layout: Layout, settings: Settings) -> tuple[Floats, list[Cut]] | None:
    """The optimum with integers relaxed, and cuts from its duals, which give the master the same value."""
    ambiguity, cost = layout.ambiguity, layout.first_cost[1:].copy()
    batch, places = RowBatch(len(cost), len(layout.form.a)), []
    for recourse in layout.recourses:
        own = []
        for centre, weight in zip(ambiguity.centres[:, recourse.inputs], ambiguity.weights):
            settings.deadline.check()
            rows, _, offset = add_copy(recourse, centre, batch, weight)
            cost[recourse.levers] += weight * offset[1:]
            own.append(rows)
        places.append(np.array(own))
    program = layout.first_stage.program(settings.backend, cost)
    batch.send(program)
    solution = solve_in_time(program, settings.deadline)
    if solution.status is not Status.OPTIMAL:
        return None
    values, multipliers = optimum(solution)
    cuts = []
    for part, (recourse, rows) in enumerate(zip(layout.recourses, places)):
        # Dividing by a tiny weight magnifies the solver's error, and such duals are left out.
        duals, faults = recourse.duals(
            multipliers[rows] / np.maximum(ambiguity.weights, 1e-300)[:, None], 1.0
        )
        sound = (faults <= DUAL_TOLERANCE / 100) & (ambiguity.weights > 1e-9)
        points = ambiguity.centres[:, recourse.inputs]
        cuts += [
            Cut("points", part, duals[members], points[members], group)
            for group, members in enumerate(layout.groups)
            if sound[members].all()
        ]
    bounds = layout.form.first_stage
    return np.clip(values[: len(cost)], bounds.lower, bounds.upper), cuts
