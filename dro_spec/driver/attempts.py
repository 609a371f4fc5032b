"""One run of a method on one scaling of the problem. Nothing that it returns has been checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

from dro_spec.arrays import Floats
from dro_spec.certificate import Evidence, LowerBoundProof
from dro_spec.checker import CheckedProblem
from dro_spec.core.deadline import Deadline
from dro_spec.core.stopping import stoppable
from dro_spec.core.tuning import search as tuning
from dro_spec.driver.translation import Translation
from dro_spec.errors import InfeasibleError, SolverError, UnboundedError
from dro_spec.kernels.precise.rational import Rationals
from dro_spec.methods.baselines.paper import AsPrinted, ColumnAndConstraint, ScenarioDual
from dro_spec.methods.epg.decomposition import Decomposition
from dro_spec.methods.epg.search.loop import Unsolvable
from dro_spec.methods.epg.vertices.memory import Memory
from dro_spec.methods.epg.vertices.solving import SearchResult, search
from dro_spec.methods.epg.vertices.variant import Variant
from dro_spec.methods.settings import Settings
from dro_spec.model import NoOptimum, Outcome
from dro_spec.reformulation import Reduced

_VARIANTS: dict[str, type[Variant]] = {
    "epg": Variant,
    "ccg": ColumnAndConstraint,
    "scenario-dual": ScenarioDual,
}
RULES = ("affine", "lifted")
METHODS = (*_VARIANTS, "full-vertex", *RULES)
_DISAGREEMENT = "two methods disagree on whether the problem has an optimum"


class NoFeasibleRule(Exception):
    """The problem has an optimum, but no rule of the kind that was asked for is feasible."""


@dataclass(frozen=True)
class Options:
    method: str = "epg"
    printed: bool = False  # the paper's algorithms as printed
    memory: Memory | None = None
    start_at: Floats | None = None  # in the user's units


@dataclass(frozen=True, eq=False)
class Found:
    """In the units of the statement."""

    outcome: Outcome
    lower_proof: LowerBoundProof
    reduced: Reduced
    decomposition: Decomposition | None = None
    own_evidence: bool = True  # False if it comes from another search than the bound does
    exact_decision: Rationals | None = None


def attempt(problem: CheckedProblem, reduced: Reduced, settings: Settings, options: Options) -> Found:
    """`settings.on_round` hears bounds in the statement's units. Raises NoOptimum."""
    scaled = settings.scaled(reduced.units.cost, reduced.statement.constant)
    try:
        outcome, searched = _run(reduced, scaled, options)
    except Unsolvable as stop:
        translation = Translation(reduced, stop.problem.dual, problem.dual)
        raise NoOptimum(stop.status, translation.evidence(stop.problem, stop.rays)) from None
    dual = reduced.form.dual(settings.backend) if searched is None else searched.problem.dual
    translation = Translation(reduced, dual, problem.dual)

    @cache
    def evidence() -> Sequence[Evidence]:
        source = searched
        if source is None:
            # With the decision known, the dual vertices behind its bound come quickly.
            seconds = (
                tuning.GRACE if outcome.status == "limit" else max(settings.deadline.remaining, tuning.GRACE)
            )
            try:
                source = search(
                    reduced, replace(scaled.silent, deadline=Deadline(seconds)), incumbent=outcome
                )
            except Unsolvable:
                raise SolverError(_DISAGREEMENT) from None
        return translation.evidence(source.problem, source.cuts)

    duals = None
    if searched and searched.multipliers:
        duals = translation.dual_solution(searched.problem, searched.multipliers)
    return Found(
        translation.outcome(outcome),
        LowerBoundProof(evidence, duals),
        reduced,
        searched.problem if searched else None,
        own_evidence=searched is not None,
    )


def _run(reduced: Reduced, settings: Settings, options: Options) -> tuple[Outcome, SearchResult | None]:
    if options.method in _VARIANTS:
        variant = AsPrinted if options.printed else _VARIANTS[options.method]
        if options.printed and settings.oracle == "auto" and settings.backend.solves_bilinear:
            settings = replace(settings, oracle="bilinear")
        start = None if options.start_at is None else reduced.units.inward(options.start_at)
        searched = search(reduced, settings, variant, memory=options.memory, start_at=start)
        return searched.outcome, searched
    try:
        with stoppable() as token:
            if options.method in RULES:
                return _rule(reduced, settings, "affine" if options.method == "affine" else "lifted")
            from dro_spec.methods.baselines.full_vertex.extensive import solve_full_vertex

            return solve_full_vertex(reduced.form, settings), None
        return Outcome("limit", stopped_by=token.reason), None
    except (InfeasibleError, UnboundedError):
        # EPG finds the cause, and a proof of it.
        if (outcome := search(reduced, settings.silent).outcome).status == "limit":
            return Outcome("limit", stopped_by=outcome.stopped_by), None
        raise SolverError(_DISAGREEMENT) from None


def _rule(
    reduced: Reduced, settings: Settings, kind: Literal["affine", "lifted"]
) -> tuple[Outcome, SearchResult]:
    from dro_spec.methods.decision_rules.best import best_rule

    rule = best_rule(reduced.form, settings, kind)
    searched = search(reduced, settings.silent, prove=rule is None)
    if rule is None:
        raise NoFeasibleRule
    return replace(rule, lower_bound=min(searched.outcome.lower_bound, rule.upper_bound)), searched
