"""What a search has to show when it ends, for whatever reason."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

from dro_spec.deadline import Deadline, OutOfTime
from dro_spec.epg.decomposition import Decomposition
from dro_spec.epg.master.compression import count_vertices, minimal_cuts, supporting_cuts
from dro_spec.epg.master.cuts import Cut
from dro_spec.epg.master.multipliers import Multipliers
from dro_spec.epg.search.loop import Search
from dro_spec.model import Outcome
from dro_spec.solvers.diagnosis import optimum


@dataclass(frozen=True, eq=False)
class Searched:
    """Its status is "optimal" if the search could do no more. Whether that closed the gap is for the
    checker."""

    outcome: Outcome
    problem: Decomposition
    cuts: list[Cut]
    cuts_are_evidence: bool  # they alone prove the lower bound
    multipliers: Multipliers | None = None


def conclude(search: Search, finished: bool) -> Searched:
    problem, bracket, candidate, master = (
        search.problem,
        search.bracket,
        search.candidate,
        search.relaxation.linear,
    )
    outcome = Outcome("limit", bracket.lower, bracket.upper, bracket.best)
    cuts, are_evidence = list(master.cuts), search.variant.cuts_are_evidence
    if candidate is None:
        return Searched(outcome, problem, cuts, are_evidence)
    duals, integer, best = candidate.duals, problem.form.integer.nonzero()[0], bracket.best
    fixed = candidate.first_stage[integer] if len(integer) and candidate.admissible else None
    if not search.relaxation.integer:
        cuts = supporting_cuts(master, duals)
    elif best is not None and (bracket.closed or (best != candidate.first_stage)[integer].any()):
        # The worst case of other integers need not be bad for these.
        master.fix(integer, fixed := best[integer].round())
        duals = optimum(master.solve(Deadline()))[1]
    if bracket.closed:
        with suppress(OutOfTime, KeyboardInterrupt):
            cuts = minimal_cuts(master, cuts, bracket.lower, search.settings)
    outcome = replace(
        outcome,
        status="optimal" if finished or bracket.closed else "limit",
        first_stage=candidate.first_stage if best is None and candidate.admissible else best,
        worst_case=problem.form.ambiguity.worst_case(problem.dual, master.atoms(duals)),
        objective_pieces=count_vertices(cuts),
    )
    return Searched(outcome, problem, cuts, are_evidence, replace(master.proof(duals), integers=fixed))
