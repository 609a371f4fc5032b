"""The certificate of a checked answer, as its policy file holds it."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dro_spec.certificate import Certificate, Evidence, LowerBoundProof
from dro_spec.certificate.gap import allowed_gap
from dro_spec.checker.lower_bound import proven_bound
from dro_spec.checker.problem import Amount
from dro_spec.core.deadline import Deadline
from dro_spec.core.stopping import Stopped
from dro_spec.core.tolerances import COST
from dro_spec.driver.attempts import GRACE, Found
from dro_spec.driver.run import Run
from dro_spec.errors import despite_rounding
from dro_spec.model import Outcome
from dro_spec.model.ambiguity import Distribution
from dro_spec.model.statement import Statement


def claims_of(statement: Statement, outcome: Outcome, gap: float) -> Certificate:
    """Without what proves them."""
    worst = outcome.worst_case or Distribution(np.zeros((0, len(statement.support.variables))), np.zeros(0))
    bounds = statement.bounds(outcome.lower_bound, outcome.upper_bound)
    return Certificate(outcome.status, *bounds, worst.points, worst.probabilities, (), gap)


def certificate_of(run: Run, found: Found) -> Certificate:
    outcome, dual = found.outcome, run.problem.dual
    if outcome.worst_case is None:  # the run was stopped before it had one; the centres are always in the set
        outcome = replace(outcome, worst_case=Distribution(dual.centres, dual.weights))
    evidence: tuple[Evidence, ...] = ()
    with despite_rounding():
        evidence = tuple(found.lower_proof.evidence())
    if not found.own_evidence:
        outcome = _proven_by(run, outcome, LowerBoundProof(lambda: evidence))
    return replace(
        claims_of(run.statement, outcome, run.settings.gap), evidence=evidence, cover=outcome.upper_proof
    )


def _proven_by(run: Run, outcome: Outcome, lower_proof: LowerBoundProof) -> Outcome:
    """The file claims no more than its own evidence shows."""
    seconds = 0.0 if outcome.status == "limit" else run.settings.deadline.remaining / 2
    checker, gap = run.problem.until(Deadline(seconds + 2 * GRACE)), run.settings.gap
    proven = Amount(-math.inf)
    with despite_rounding(), suppress(Stopped):
        proven = proven_bound(checker, lower_proof, outcome.lower_bound, outcome.first_stage)
    size = abs(outcome.lower_bound) if math.isfinite(outcome.lower_bound) else 0.0
    if math.inf > proven.value >= outcome.lower_bound - COST * size - proven.doubt(0.0):
        return outcome
    lower, upper = proven.value if proven.value < math.inf else -math.inf, outcome.upper_bound
    closed = math.isfinite(upper - lower) and upper - lower <= allowed_gap(
        gap, lower, upper, run.statement.constant
    )
    return replace(outcome, status=outcome.status if closed else "limit", lower_bound=lower)
