"""Runs a search from start to finish, including the ways in which it can have no optimum."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.deadline import OutOfTime
from dro_spec.epg.decomposition import Decomposition, decompose
from dro_spec.epg.master.cuts import Cut, first_cuts
from dro_spec.epg.master.relaxation import NoMasterOptimum
from dro_spec.epg.search import refusals
from dro_spec.epg.search.conclusion import conclude
from dro_spec.epg.search.directions import cut_off_directions, dual_vertex
from dro_spec.epg.search.loop import Search
from dro_spec.epg.search.memory import Memory
from dro_spec.epg.search.variant import Variant
from dro_spec.errors import SolverError, UnboundedError
from dro_spec.model import Outcome
from dro_spec.reductions import Reduced
from dro_spec.reductions.sense import with_costs_times
from dro_spec.settings import Settings, relative_gap
from dro_spec.solvers import Status


@dataclass(frozen=True, eq=False)
class Certified:
    outcome: Outcome
    problem: Decomposition
    cuts: list[Cut]  # they prove the lower bound


def certify(
    reduced: Reduced,
    settings: Settings,
    variant: type[Variant] = Variant,
    *,
    prove: bool = True,
    memory: Memory | None = None,
    start_at: Floats | None = None,
    incumbent: Outcome | None = None,
) -> Certified:
    """Raises InfeasibleError or UnboundedError. Without `prove`, it stops when discovery finds no more."""
    search = Search(variant(decompose(reduced.form, settings.backend, variant.most_groups)), settings)
    if incumbent is not None and incumbent.first_stage is not None:
        search.bracket.offer(incumbent.first_stage, incumbent.upper_bound)
    try:
        prepare(reduced, search, memory, start_at)
        run(reduced, search, prove)
    except (OutOfTime, KeyboardInterrupt):
        pass
    else:
        if prove and not search.bracket.closed:
            raise SolverError(_stalled(search))
    outcome, cuts = conclude(search)
    if memory is not None:
        memory.store(search, cuts, reduced.units)
    return Certified(outcome, search.problem, cuts)


def _stalled(search: Search) -> str:
    if np.isfinite(search.bracket.upper):
        gap = relative_gap(search.bracket.lower, search.bracket.upper)
        advice = "ask for a wider one, use a smaller big M or penalty, or try another oracle"
        return f"the gap cannot be closed below {gap:.1e}; {advice}"
    return "no oracle could finish the proof; give a time limit to get the best bounds, or try another oracle"


def prepare(
    reduced: Reduced, search: Search, memory: Memory | None = None, start_at: Floats | None = None
) -> None:
    """Fill the pools and give the master its first cuts."""
    form, settings = reduced.form, search.settings
    multipliers, direction = dual_vertex(form, settings)
    if direction is not None:
        _require_feasible(reduced, settings)
        raise refusals.unbounded(form.second_stage, direction, "second")
    cuts = memory.recall(search, reduced.units) if memory is not None else []
    for part in search.parts:
        if start_at is not None:
            part.set_candidate(search.problem.origin, search.problem.dual.price_cost)
            part.pool.add(part.solve_at(start_at[None, part.recourse.inputs]))
        if search.variant.lists_vertices and settings.oracle == "auto" and start_at is None:
            part.list_if_few()
        if not len(part.pool.vertices):
            part.pool.add(part.recourse.duals(multipliers[None, part.recourse.rows], 1.0)[0])
    problem = search.problem
    for part in search.parts:
        part.set_candidate(problem.origin, np.zeros(len(problem.dual.price_cost)))
    on_support = search.variant.on_support
    search.relaxation.add([cut for part in search.parts for cut in first_cuts(problem, part, on_support)])
    search.relaxation.add(cuts)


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
                if not search.variant.cuts_are_evidence:
                    # Its master holds more than its cuts tell, so EPG's rays must explain the conflict.
                    certify(reduced, search.settings.silent)
                raise refusals.infeasible(
                    reduced, search.problem, search.relaxation.linear.cuts, search.settings.backend
                ) from None
            if bounded:
                raise SolverError(
                    "the objective is so nearly unbounded that rounding decides; add bounds"
                ) from None
        try:
            search.relaxation.add(cut_off_directions(search))
        except UnboundedError:
            _require_feasible(reduced, search.settings)
            raise
        bounded = True
