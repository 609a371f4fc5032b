"""Runs a search from start to finish."""

from __future__ import annotations

import math
from contextlib import suppress

from dro_spec.arrays import Floats
from dro_spec.deadline import OutOfTime
from dro_spec.epg.decomposition import decompose
from dro_spec.epg.search.conclusion import Searched, conclude
from dro_spec.epg.search.loop import Search
from dro_spec.epg.search.memory import Memory
from dro_spec.epg.search.openings import OPENINGS
from dro_spec.epg.search.running import Unsolvable, prepare, run
from dro_spec.epg.search.variant import DualCutsOnly, Variant
from dro_spec.errors import ProofTooLong, SolverError
from dro_spec.model import Outcome
from dro_spec.reductions import Reduced
from dro_spec.settings import Settings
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
) -> Searched:
    """Raises Unsolvable. Without `prove`, it stops when discovery finds no more; otherwise also once a
    decision is proven to cost no more than `enough`."""
    state = Search(variant(decompose(reduced.form, settings.backend, variant.most_groups)), settings)
    state.bracket.raise_lower(enough)
    if incumbent is not None and incumbent.first_stage is not None:
        state.bracket.offer(incumbent.first_stage, incumbent.upper_bound)
    try:
        prepare(reduced, state, memory, start_at)
        for opening in OPENINGS if variant.adapts else ():
            with suppress(Unsolvable, SolverError):  # the rounds will find the cause
                opening(reduced, state)
        run(state, prove)
        finished = prove
    except Unsolvable as stop:
        if stop.status is Status.INFEASIBLE and state.relaxation.linear.copied_rows:
            search(reduced, settings.silent, DualCutsOnly)
        raise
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
