"""Runs a search from start to finish."""

from __future__ import annotations

import math
from contextlib import suppress

from dro_spec.arrays import Floats
from dro_spec.core.stopping import stoppable
from dro_spec.errors import ProofTooLong, SolverError
from dro_spec.methods.epg.decomposition import decompose
from dro_spec.methods.epg.search.conclusion import SearchResult, conclude
from dro_spec.methods.epg.search.loop import Search
from dro_spec.methods.epg.search.memory import Memory
from dro_spec.methods.epg.search.running import Unsolvable, prepare, run
from dro_spec.methods.epg.search.variant import DualCutsOnly, Variant
from dro_spec.methods.epg.search.warm_starts import WARM_STARTS
from dro_spec.methods.settings import Settings
from dro_spec.model import Outcome
from dro_spec.reformulation import Reduced
from dro_spec.solvers import Status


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
) -> SearchResult:
    """Raises Unsolvable. Without `prove`, it stops when discovery finds no more; otherwise also once a
    decision is proven to cost no more than `enough`."""
    state = Search(variant(decompose(reduced.form, settings.backend, variant.most_groups)), settings)
    state.best_bounds.raise_lower(enough)
    if incumbent is not None and incumbent.first_stage is not None:
        state.best_bounds.offer(incumbent.first_stage, incumbent.upper_bound)
    try:
        with stoppable() as token:
            prepare(reduced, state, memory, start_at)
            for warm_start in WARM_STARTS if variant.adapts else ():
                with suppress(Unsolvable, SolverError):  # the rounds will find the cause
                    warm_start(reduced, state)
            run(state, prove)
    except Unsolvable as stop:
        if stop.status is Status.INFEASIBLE and state.strategy.linear.copied_rows:
            search(reduced, settings.silent, DualCutsOnly)
        raise
    finished = prove and not token.reason
    if finished and math.isinf(state.best_bounds.upper):
        raise ProofTooLong(
            "no oracle could finish the proof; give a time limit for the best bounds, or try another oracle"
        )
    searched = conclude(state, finished, token.reason)
    if memory is not None:
        memory.store(state, searched.cuts, reduced.units)
    return searched
