"""What a search has to show when it ends, for whatever reason."""

from __future__ import annotations

from dataclasses import dataclass, replace

from dro_spec.core.deadline import Deadline
from dro_spec.core.stopping import Reason, stoppable
from dro_spec.methods.epg.decomposition import Decomposition
from dro_spec.methods.epg.master.compression import count_vertices, minimal_cuts, supporting_cuts
from dro_spec.methods.epg.master.cuts import Cut
from dro_spec.methods.epg.master.multipliers import Multipliers
from dro_spec.methods.epg.search.loop import Search
from dro_spec.model import Outcome
from dro_spec.solvers.diagnosis import optimum

_LAST_SECONDS = 0.5  # that a stopped search may spend on its worst case


@dataclass(frozen=True, eq=False)
class SearchResult:
    """Its status is "optimal" if the search could do no more. Whether that closed the gap is for the
    checker."""

    outcome: Outcome
    problem: Decomposition
    cuts: list[Cut]
    multipliers: Multipliers | None = None


def conclude(search: Search, finished: bool, reason: Reason | None) -> SearchResult:
    problem = search.problem
    best_bounds = search.best_bounds
    candidate = search.candidate
    proof = search.strategy.proof
    outcome = Outcome(
        "limit",
        best_bounds.lower,
        best_bounds.upper,
        best_bounds.best,
        upper_proof=best_bounds.upper_proof,
        stopped_by=reason,
    )
    if proof is None:
        return SearchResult(outcome, problem, list(search.strategy.linear.cuts))
    master, duals, fixed, best = proof.master, proof.duals, proof.integers, best_bounds.best
    closed = best_bounds.closed
    if fixed is None and not search.strategy.integer:
        with stoppable():
            duals = master.sharpened(duals, Deadline(None if closed else _LAST_SECONDS))
    cuts = supporting_cuts(master, duals) if fixed is None else list(proof.held)
    if fixed is not None and best is not None and closed:
        # The worst case of other integers need not be bad for these.
        (integer,) = problem.form.integer.nonzero()
        master.limit(integer, chosen := best[integer].round(), chosen)
        with stoppable() as token:
            duals, fixed = master.sharpened(optimum(master.solve(Deadline()))[1], Deadline()), chosen
        if token.reason:
            closed, finished, reason = False, False, token.reason
    if closed:
        with stoppable():
            cuts = minimal_cuts(master, cuts, best_bounds.lower, search.settings, integer=fixed is not None)
    multipliers = replace(master.multipliers(duals), integers=fixed)
    solved = closed or (finished and not search.gave_up)
    outcome = replace(
        outcome,
        status="optimal" if solved else "limit",
        stopped_by=None if solved else "proof" if finished else reason,
        first_stage=candidate.first_stage if best is None and candidate and candidate.admissible else best,
        worst_case=problem.form.ambiguity.worst_case(problem.dual, multipliers.atoms(problem)),
        objective_pieces=count_vertices(
            [*cuts, *(cut for cut, _ in master.carrying(duals))]
            if fixed is not None and any(cut.kind == "copy" for cut in cuts)
            else cuts
        ),
    )
    return SearchResult(outcome, problem, cuts, multipliers)
