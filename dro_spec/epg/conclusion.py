"""What a search has to show when it ends, for whatever reason."""

from __future__ import annotations

from contextlib import suppress

from dro_spec.deadline import Deadline, OutOfTime
from dro_spec.epg.compression import count_vertices, minimal_cuts, supporting_cuts
from dro_spec.epg.layout import Cut
from dro_spec.epg.objective import Search
from dro_spec.epg.worst_case import worst_case
from dro_spec.errors import SolverError
from dro_spec.model import Outcome
from dro_spec.solvers.diagnosis import optimum


def conclude(search: Search) -> tuple[Outcome, list[Cut]]:
    """The outcome, and the cuts that prove its lower bound."""
    master, candidate, best, upper = search.master, search.candidate, search.best, search.upper
    if search.lower > upper + 10 * search.settings.allowance(upper, upper) + 1e-7:
        raise SolverError(
            "the lower bound passed the upper bound, so rounding rules out a certificate; "
            "use a smaller big M or penalty, if the model has one"
        )
    lower, cuts = min(search.lower, upper), list(master.cuts)
    if candidate is None:
        return Outcome("limit", lower, upper, best), cuts
    duals, integer = candidate.duals, search.layout.form.integer.nonzero()[0]
    if not search.integer_master:
        cuts = supporting_cuts(master, duals)
    elif best is not None and (search.closed or (best != candidate.first_stage)[integer].any()):
        # The worst case of other integers need not be bad for these.
        master.fix(integer, best[integer])
        duals = optimum(master.solve(Deadline()))[1]
    if search.closed:
        with suppress(OutOfTime, KeyboardInterrupt):
            cuts = minimal_cuts(master, cuts, search.lower, search.settings)
    decision = candidate.first_stage if best is None and candidate.admissible else best
    distribution = worst_case(search.layout, master.atoms(duals))
    return Outcome(
        "optimal" if search.closed else "limit", lower, upper, decision, distribution, count_vertices(cuts)
    ), cuts
