"""Runs a search from start to finish, including the ways in which it can have no optimum."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.deadline import OutOfTime
from dro_spec.epg.decomposition import Decomposition, decompose, in_groups
from dro_spec.epg.master.cuts import Cut, first_cuts
from dro_spec.epg.master.program import NoMasterOptimum
from dro_spec.epg.search.conclusion import Searched, conclude
from dro_spec.epg.search.directions import cut_off_directions, dual_vertex
from dro_spec.epg.search.loop import Search
from dro_spec.epg.search.memory import Memory
from dro_spec.epg.search.variant import DualCutsOnly, Variant
from dro_spec.errors import ProofTooLong, SolverError
from dro_spec.model import Outcome
from dro_spec.reductions import Reduced
from dro_spec.settings import Settings
from dro_spec.solvers import Status
from dro_spec.tolerances import LOOSE_GAP

_FEW_SAMPLES, _MANY_SAMPLES, _FEW_PARTS = 50, 200, 10
_LONG_ROUND = 0.2  # work


class Unsolvable(Exception):
    """The search found no decision that meets these rays, or a direction in which the cost falls without
    end."""

    def __init__(self, status: Status, problem: Decomposition, rays: Sequence[Cut] = ()) -> None:
        self.status, self.problem, self.rays = status, problem, rays


def search(
    reduced: Reduced,
    settings: Settings,
    variant: type[Variant] = Variant,
    *,
    prove: bool = True,
    memory: Memory | None = None,
    start_at: Floats | None = None,
    incumbent: Outcome | None = None,
    enough: float = -math.inf,
) -> Searched:
    """Raises Unsolvable. Without `prove`, it stops when discovery finds no more; otherwise also once a
    decision is proven to cost no more than `enough`."""
    state = Search(variant(decompose(reduced.form, settings.backend, variant.most_groups)), settings)
    state.bracket.raise_lower(enough)
    if incumbent is not None and incumbent.first_stage is not None:
        state.bracket.offer(incumbent.first_stage, incumbent.upper_bound)
    try:
        _prepare(reduced, state, memory, start_at)
        _start_from_few_samples(reduced, state)
        _run(reduced, state, prove)
        finished = prove
    except (OutOfTime, KeyboardInterrupt):
        finished = False
    if finished and math.isinf(state.bracket.upper):
        raise ProofTooLong(
            "no oracle could finish the proof; give a time limit for the best bounds, or try another oracle"
        )
    searched = conclude(state, finished)
    if memory is not None:
        memory.store(state, searched.cuts, reduced.units)
    return searched


def _prepare(reduced: Reduced, state: Search, memory: Memory | None, start_at: Floats | None) -> None:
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
    state.relaxation.add([cut for part in state.parts for cut in first_cuts(problem, part, on_support)])
    state.relaxation.add(recalled)


def _start_from_few_samples(reduced: Reduced, state: Search) -> None:
    """Where a round over all samples takes long, the optimum of some of them gives the trust region its
    centre."""
    problem, settings, dual = state.problem, state.settings, state.problem.dual
    work = len(dual.centres) * sum(recourse.work for recourse in problem.recourses)
    if (
        not state.variant.adapts
        or len(dual.centres) < _MANY_SAMPLES
        or work < _LONG_ROUND
        or len(state.parts) > _FEW_PARTS
    ):
        return
    count = max(_FEW_SAMPLES, len(dual.centres) // 20)
    chosen = np.sort(
        np.random.default_rng(0).choice(len(dual.centres), count, p=dual.weights / dual.weights.sum())
    )
    kept, repeats = np.unique(chosen, return_counts=True)
    few = replace(
        dual, centres=dual.centres[kept], weights=repeats / count, centre_of_sample=np.arange(len(kept))
    )
    relaxed = replace(problem.form, integer=np.zeros_like(problem.form.integer))
    variant = Variant(in_groups(relaxed, problem.recourses, few, Variant.most_groups))
    inner = Search(
        variant,
        replace(
            settings.silent,
            gap=max(settings.gap, LOOSE_GAP),
            deadline=settings.deadline,
        ),
        with_bounds=False,
    )
    state.progress.announce(f"solving for {len(kept):,} of the samples first")
    with suppress(Unsolvable, SolverError):
        _prepare(reduced, inner, None, None)
        inner.relaxation.add([cut for part in inner.parts for cut in variant.opening_cuts(part)])
        _start_from_few_samples(reduced, inner)
        _run(reduced, inner, prove=False)
        state.relaxation.add([cut for part in state.parts for cut in state.variant.opening_cuts(part)])
        state.relaxation.stabilise(inner.relaxation.most_promising)
        state.variant.slow = True


def _run(reduced: Reduced, state: Search, prove: bool) -> None:
    for _ in range(2):
        try:
            return state.run(prove)
        except NoMasterOptimum as stop:
            if stop.status is Status.INFEASIBLE:
                if any(cut.kind == "copy" for cut in state.relaxation.linear.cuts):
                    search(reduced, state.settings.silent, DualCutsOnly)
                rays = [cut for cut in state.relaxation.linear.cuts if cut.kind == "ray"]
                raise Unsolvable(Status.INFEASIBLE, state.problem, rays) from None
        if (cuts := cut_off_directions(state)) is None:
            raise Unsolvable(Status.UNBOUNDED, state.problem)
        state.relaxation.add(cuts)
    raise SolverError("the objective is so nearly unbounded that rounding decides")
