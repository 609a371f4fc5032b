"""Prepares a search and runs it, through the ways in which its master can have no optimum."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.errors import SolverError
from dro_spec.methods.epg.decomposition import Decomposition
from dro_spec.methods.epg.master.cuts import Cut, first_cuts
from dro_spec.methods.epg.master.program import NoMasterOptimum
from dro_spec.methods.epg.search.directions import cut_off_directions, dual_vertex
from dro_spec.methods.epg.search.loop import Search
from dro_spec.methods.epg.search.memory import Memory
from dro_spec.reformulation import Reduced
from dro_spec.solvers import Status


class Unsolvable(Exception):
    """The search found no decision that meets these rays, or a direction in which the cost falls without
    end."""

    def __init__(self, status: Status, problem: Decomposition, rays: Sequence[Cut] = ()) -> None:
        self.status, self.problem, self.rays = status, problem, rays


def prepare(
    reduced: Reduced, state: Search, memory: Memory | None = None, start_at: Floats | None = None
) -> None:
    """Fill the pools and give the master its first cuts."""
    problem, settings = state.problem, state.settings
    if (multipliers := dual_vertex(reduced.form, settings)) is None:
        raise Unsolvable(Status.UNBOUNDED, problem)
    recalled = memory.recall(state, reduced.units) if memory is not None else []
    for part in state.parts:
        part.set_candidate(problem.origin, np.zeros(len(problem.dual.price_cost)))
        if start_at is not None:
            part.pool.add(part.solve_at(start_at[None, part.recourse.inputs]))
        elif state.variant.lists_vertices and settings.oracle == "auto":
            part.list_if_few()
        if not len(part.pool.vertices):
            part.pool.add(part.recourse.duals(multipliers[None, part.recourse.rows], 1.0)[0])
    on_support = state.variant.on_support
    state.strategy.add([cut for part in state.parts for cut in first_cuts(problem, part, on_support)])
    state.strategy.add(recalled)


def run(state: Search, prove: bool) -> None:
    """Raises Unsolvable."""
    for _ in range(2):
        try:
            return state.run(prove)
        except NoMasterOptimum as stop:
            if stop.status is Status.INFEASIBLE:
                rays = [cut for cut in state.strategy.linear.cuts if cut.kind == "ray"]
                raise Unsolvable(Status.INFEASIBLE, state.problem, rays) from None
        if (cuts := cut_off_directions(state)) is None:
            raise Unsolvable(Status.UNBOUNDED, state.problem)
        state.strategy.add(cuts)
    raise SolverError("the objective is so nearly unbounded that rounding decides")
