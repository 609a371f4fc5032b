"""Runs a search from start to finish, including the ways in which it can have no optimum."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats, Sparse
from dro_spec.deadline import OutOfTime
from dro_spec.epg import refusals
from dro_spec.epg.conclusion import conclude
from dro_spec.epg.enumeration import list_if_few
from dro_spec.epg.layout import Cut, Layout, lay_out
from dro_spec.epg.memory import Memory
from dro_spec.epg.objective import NoMasterOptimum, Search
from dro_spec.epg.point_solver import solve_in_time
from dro_spec.errors import DrospecError, InputError, SolverError, UnboundedError
from dro_spec.model import AmbiguitySet, MatrixForm, Outcome, Rows, Support, Variables
from dro_spec.reductions import Reduced, reduce
from dro_spec.reductions.sense import with_costs_times
from dro_spec.settings import Settings, relative_gap
from dro_spec.solvers import Status
from dro_spec.solvers.diagnosis import System, optimum


@dataclass(frozen=True, eq=False)
class Certified:
    outcome: Outcome
    layout: Layout
    cuts: list[Cut]  # they prove the lower bound


def certify(
    reduced: Reduced,
    settings: Settings,
    search_type: type[Search] = Search,
    *,
    prove: bool = True,
    memory: Memory | None = None,
    start_at: Floats | None = None,
    incumbent: Outcome | None = None,
) -> Certified:
    """Raises InfeasibleError or UnboundedError. Without `prove`, it stops when discovery finds no more."""
    search = search_type(lay_out(reduced.form, settings.backend, search_type.most_groups), settings)
    if incumbent is not None and incumbent.first_stage is not None:
        search.offer(incumbent.first_stage, incumbent.upper_bound)
    try:
        prepare(reduced, search, memory, start_at)
        run(reduced, search, prove)
    except (OutOfTime, KeyboardInterrupt):
        pass
    else:
        if prove and not search.closed:
            raise SolverError(_stalled(search))
    outcome, cuts = conclude(search)
    if memory is not None:
        memory.store(search, cuts, reduced.units)
    return Certified(outcome, search.layout, cuts)


def check_without_solving(form: MatrixForm, settings: Settings) -> None:
    """Raise every fault that a few linear programs reveal. Bad input outranks having no optimum."""
    errors: list[DrospecError] = []
    try:
        reduced = reduce(form, settings.backend)
    except InputError as error:
        errors.append(error)
        # The first stage can still be checked, and so can a recourse that does not depend on ξ.
        reduced = reduce(without_uncertainty(form), settings.backend)
    layout = lay_out(reduced.form, settings.backend, 1)
    if layout.first_stage.program(settings.backend).solve().status is Status.INFEASIBLE:
        errors.append(refusals.infeasible(reduced, layout, [], settings.backend))
    if (direction := _dual_feasible(reduced.form, settings)[1]) is not None:
        errors.append(refusals.unbounded(form.second_stage, direction, "second"))
    if errors:
        raise type(errors[0])(*(fault for error in errors for fault in error.faults))


def without_uncertainty(form: MatrixForm) -> MatrixForm:
    """The form at ξ = 0, with no second-stage costs if they or the recourse matrix depend on ξ."""
    names = form.support.variables.names
    zeros, fixed = np.zeros(len(names)), not len(form.C_xi.values) and not len(form.b_xi.values)
    support = Support(
        Variables(names, zeros, zeros), Rows((), np.zeros(0, bool)), Sparse.of((0, len(names))), zeros[:0]
    )
    return replace(form, support=support, ambiguity=AmbiguitySet("robust"), b=form.b * fixed)


def _stalled(search: Search) -> str:
    if np.isfinite(search.upper):
        gap = relative_gap(search.lower, search.upper)
        advice = "ask for a wider one, use a smaller big M or penalty, or try another oracle"
        return f"the gap cannot be closed below {gap:.1e}; {advice}"
    return "no oracle could finish the proof; give a time limit to get the best bounds, or try another oracle"


def prepare(
    reduced: Reduced, search: Search, memory: Memory | None = None, start_at: Floats | None = None
) -> None:
    """Fill the pools and give the master its first cuts."""
    form, settings = reduced.form, search.settings
    multipliers, direction = _dual_feasible(form, settings)
    if direction is not None:
        _require_feasible(reduced, settings)
        raise refusals.unbounded(form.second_stage, direction, "second")
    cuts = memory.recall(search, reduced.units) if memory is not None else []
    for part in search.parts:
        if start_at is not None:
            part.aim(search.layout.origin, search.ambiguity.price_cost)
            part.pool.add(part.solve_at(start_at[None, part.recourse.inputs]))
        if search.lists_vertices and settings.oracle == "auto" and start_at is None:
            list_if_few(part)
        if not len(part.pool.vertices):
            part.pool.add(part.recourse.duals(multipliers[None, part.recourse.rows], 1.0)[0])
    search.start()
    search.add(cuts)


def _dual_feasible(form: MatrixForm, settings: Settings) -> tuple[Floats, Floats | None]:
    """The multipliers of one dual vertex; or, if there is none, a direction of unbounded recourse."""
    bounds = form.second_stage
    system = System(form.C, form.w, form.second_rows.equality, bounds.lower, bounds.upper)
    solution = solve_in_time(system.directions().program(settings.backend, form.b), settings.deadline)
    if solution.status is Status.OPTIMAL:
        return optimum(solution)[1], None
    return np.zeros(0), optimum(system.directions(reach=1.0).program(settings.backend, form.b).solve())[0]


def _require_feasible(reduced: Reduced, settings: Settings) -> None:
    costless = replace(reduced, form=with_costs_times(reduced.form, 0.0))
    if certify(costless, settings.silent).outcome.status != "optimal":
        raise OutOfTime


def run(reduced: Reduced, search: Search, prove: bool = True) -> None:
    bounded = False
    while True:
        try:
            return search.run(prove)
        except NoMasterOptimum as stop:
            if stop.status is Status.INFEASIBLE:
                if not search.cuts_are_evidence:
                    # Its master holds more than its cuts tell, so EPG's rays must explain the conflict.
                    certify(reduced, search.settings.silent)
                raise refusals.infeasible(
                    reduced, search.layout, search.master.cuts, search.settings.backend
                ) from None
            if bounded:
                raise SolverError(
                    "the objective is so nearly unbounded that rounding decides; add bounds"
                ) from None
        try:
            search.add(_cut_off_directions(search))
        except UnboundedError:
            _require_feasible(reduced, search.settings)
            raise
        bounded = True


def _cut_off_directions(search: Search) -> list[Cut]:
    """Cuts that bound the master, found by solving for the best direction of the first stage.

    Far along a direction the constants drop out, and what is left is a problem of the same kind with the
    same dual. Its optimum is zero, unless the problem is unbounded.
    """
    layout, form = search.layout, search.layout.form
    directions, offset = layout.first_stage.directions(reach=1.0), form.offset
    far = replace(
        form,
        first_stage=Variables(form.first_stage.names, directions.lower, directions.upper),
        integer=np.zeros_like(form.integer),
        a=directions.side,
        c0=0.0,
        offset=Sparse.of(offset.shape, offset.rows, offset.columns, offset.values * (offset.columns > 0)),
    )
    recourses = [recourse.homogeneous() for recourse in layout.recourses]
    settings = replace(search.settings.silent, gap=0.0)
    inner = type(search)(replace(layout, form=far, recourses=recourses), settings, shortcuts=False)
    for own, part in zip(inner.parts, search.parts):
        own.pool.add(own.recourse.adopt(np.vstack([part.pool.vertices, part.pool.rays])))
        own.pool.exhaustive = part.pool.exhaustive
    inner.add([replace(cut, duals=recourses[cut.part].adopt(cut.duals)) for cut in search.master.cuts])
    inner.offer(np.zeros(len(form.c)), 0.0)
    try:
        inner.run()
    except NoMasterOptimum as stop:
        raise SolverError(f"the solver says {stop.status.value} of a program that has an optimum") from None
    if inner.best is not None and inner.upper < -1e-8:
        raise refusals.unbounded(form.first_stage, inner.best, "first")
    return [replace(cut, duals=layout.recourses[cut.part].adopt(cut.duals)) for cut in inner.master.cuts]
