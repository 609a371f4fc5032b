"""What a search has to show when it ends, for whatever reason."""

from __future__ import annotations

from contextlib import suppress

from dro_spec.deadline import Deadline, OutOfTime
from dro_spec.epg.master.compression import count_vertices, minimal_cuts, supporting_cuts
from dro_spec.epg.master.cuts import Cut
from dro_spec.epg.search.loop import Search
from dro_spec.errors import SolverError
from dro_spec.model import Outcome
from dro_spec.solvers.diagnosis import optimum
from dro_spec.tolerances import CROSSED_BOUNDS


def conclude(search: Search) -> tuple[Outcome, list[Cut]]:
    """The outcome, and the cuts that prove its lower bound."""
    master, candidate, best, upper = (
        search.relaxation.linear,
        search.candidate,
        search.bracket.best,
        search.bracket.upper,
    )
    if search.bracket.lower > upper + 10 * search.settings.allowance(upper, upper) + CROSSED_BOUNDS:
        raise SolverError(
            "the lower bound passed the upper bound, so rounding rules out a certificate; "
            "use a smaller big M or penalty, if the model has one"
        )
    lower, cuts = min(search.bracket.lower, upper), list(master.cuts)
    if candidate is None:
        return Outcome("limit", lower, upper, best), cuts
    duals, integer = candidate.duals, search.problem.form.integer.nonzero()[0]
    if not search.relaxation.integer:
        cuts = supporting_cuts(master, duals)
    elif best is not None and (search.bracket.closed or (best != candidate.first_stage)[integer].any()):
        # The worst case of other integers need not be bad for these.
        master.fix(integer, best[integer])
        duals = optimum(master.solve(Deadline()))[1]
    if search.bracket.closed:
        with suppress(OutOfTime, KeyboardInterrupt):
            cuts = minimal_cuts(master, cuts, search.bracket.lower, search.settings)
    decision = candidate.first_stage if best is None and candidate.admissible else best
    distribution = search.problem.form.ambiguity.worst_case(search.problem.dual, master.atoms(duals))
    return Outcome(
        "optimal" if search.bracket.closed else "limit",
        lower,
        upper,
        decision,
        distribution,
        count_vertices(cuts),
    ), cuts
