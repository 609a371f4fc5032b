"""Directions along which the objective falls without end, in either stage."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_spec.arrays import Floats, Sparse
from dro_spec.core.tolerances import DESCENT
from dro_spec.errors import SolverError
from dro_spec.methods.epg.master.cuts import Cut
from dro_spec.methods.epg.master.program import NoMasterOptimum
from dro_spec.methods.epg.search.loop import Search
from dro_spec.methods.epg.search.variant import DualCutsOnly
from dro_spec.methods.settings import Settings
from dro_spec.model import MatrixForm, Variables
from dro_spec.model.duals import Duals
from dro_spec.solvers import Status
from dro_spec.solvers.diagnosis import System, optimum, solve_in_time


def dual_vertex(form: MatrixForm, settings: Settings) -> Floats | None:
    """The multipliers of one; None if the recourse is unbounded."""
    bounds = form.second_stage
    system = System(form.C, form.w, form.second_rows.equality, bounds.lower, bounds.upper)
    solution = solve_in_time(system.directions().program(settings.backend, form.b), settings.deadline)
    return optimum(solution)[1] if solution.status is Status.OPTIMAL else None


def cut_off_directions(search: Search) -> list[Cut] | None:
    """Cuts that bound the master, found by solving for the best direction of the first stage.

    Far along a direction the constants drop out, and what is left is a problem of the same kind with the
    same dual. Its optimum is zero, unless the problem is unbounded, and then there are no such cuts.
    """
    problem, form = search.problem, search.problem.form
    directions, offset = problem.first_stage.directions(reach=1.0), form.offset
    far = replace(
        form,
        first_stage=Variables(form.first_stage.names, directions.lower, directions.upper),
        integer=np.zeros_like(form.integer),
        a=directions.side,
        c0=0.0,
        offset=Sparse.of(offset.shape, offset.rows, offset.columns, offset.values * (offset.columns > 0)),
    )
    recourses = [recourse.homogeneous() for recourse in problem.recourses]
    variant = DualCutsOnly(replace(problem, form=far, recourses=recourses))
    # Bounds work on the form, whose second stage still has its constants.
    inner = Search(variant, replace(search.settings.silent, gap=0.0, constant=0.0), with_bounds=False)
    for own, part in zip(inner.parts, search.parts):
        own.pool.add(own.recourse.adopt(Duals.join([part.pool.vertices, part.pool.rays])))
        own.pool.exhaustive = part.pool.exhaustive
    known = [cut for cut in search.strategy.linear.cuts if cut.kind != "copy"]
    inner.strategy.add([replace(cut, duals=recourses[cut.part].adopt(cut.duals)) for cut in known])
    inner.best_bounds.offer(np.zeros(len(form.c)), 0.0)
    try:
        inner.run()
    except NoMasterOptimum as stop:
        raise SolverError(f"the solver says {stop.status.value} of a program that has an optimum") from None
    if inner.best_bounds.best is not None and inner.best_bounds.upper < -DESCENT:
        return None
    found = inner.strategy.linear.cuts
    return [replace(cut, duals=problem.recourses[cut.part].adopt(cut.duals)) for cut in found]
