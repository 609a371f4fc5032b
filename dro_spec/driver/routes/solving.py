"""Sends a problem along its route, and states the answer for the problem as it was written."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.certificate import Certificate, ReformulatedProof, ScenarioProof
from dro_spec.checker.choices import Game
from dro_spec.core.deadline import Deadline
from dro_spec.core.stopping import Stopped
from dro_spec.core.tolerances import COST, ROUNDING
from dro_spec.driver.assembly import Stage
from dro_spec.driver.attempts import RULES, Options
from dro_spec.driver.certifying import certificate_of, claims_of
from dro_spec.driver.refusals import no_decision
from dro_spec.driver.routes.generation import Generation
from dro_spec.driver.routes.scope import for_epg, generation, is_plain, needs_plain
from dro_spec.driver.routes.sensitivity import (
    Sensitivity,
    binding_points,
    margins_of_generation,
    margins_of_run,
)
from dro_spec.driver.routes.stage import stage_of
from dro_spec.driver.routes.stand_in import StandIn
from dro_spec.driver.run import Run
from dro_spec.errors import InfeasibleError, InputError, RandomRecourse, SolverError
from dro_spec.methods.settings import Settings
from dro_spec.model import Outcome, Round
from dro_spec.model.ambiguity import Distribution
from dro_spec.model.big_m import has_wide_ms, restrictions
from dro_spec.model.statement import Statement
from dro_spec.model.wording import realisation
from dro_spec.solvers import load_backend


@dataclass(frozen=True, eq=False)
class Answer:
    outcome: Outcome  # in the statement's units, and checked
    certificate: Callable[[], Certificate]
    stage: Callable[[], Stage]
    margins: Callable[[], Sensitivity]  # of an optimum
    binding: Callable[[], Floats]  # the points that force it through a constraint
    proof_methods: tuple[str, ...] = ()  # in words


def solve(statement: Statement, settings: Settings, options: Options) -> Answer:
    """`settings.on_round` hears bounds in the statement's units."""
    if options.method in RULES and not is_plain(statement.form):
        raise InputError(needs_plain(f"the method {options.method!r}"))
    with suppress(RandomRecourse):
        if own := for_epg(statement, settings):
            if own.statement is statement:
                return _directly(Run(statement, settings, options))
            return _by_stand_in(statement, own, settings, options)
    return _by_generation(statement, settings, options)


def _directly(run: Run) -> Answer:
    found = run.solve()
    stage = Stage(run.problem, found.reduced, found.decomposition, found.exact_decision, run.options.printed)
    proof_methods = (
        tuple(own.words for own in found.outcome.upper_proof.grounds) if found.outcome.upper_proof else ()
    )
    return Answer(
        found.outcome,
        lambda: certificate_of(run, found),
        lambda: stage,
        lambda: margins_of_run(run, found),
        lambda: binding_points(run, found),
        proof_methods,
    )


def _by_stand_in(statement: Statement, own: StandIn, settings: Settings, options: Options) -> Answer:
    def on_round(state: Round) -> None:
        settings.on_round(
            replace(
                state, lower_bound=state.lower_bound + own.shift, upper_bound=state.upper_bound + own.shift
            )
        )

    options = replace(options, start_at=None) if own.lifting else options
    try:
        inner = _directly(Run(own.statement, replace(settings, on_round=on_round), options))
    except InfeasibleError as error:
        if own.lifting is None or not error._realisations:
            raise
        names, points = statement.support.variables.names, own.points(np.array(error._realisations))
        raise no_decision(error._conflict, [realisation(names, point) for point in points]) from None
    found, count = inner.outcome, len(statement.form.c)
    decision = None if found.first_stage is None else found.first_stage[:count]
    bounds = found.lower_bound + own.shift, found.upper_bound + own.shift
    outcome = Outcome(
        found.status, *bounds, decision, None, found.objective_pieces, stopped_by=found.stopped_by
    )
    if found.worst_case is not None and decision is not None:
        with suppress(SolverError, Stopped) if found.status == "limit" else nullcontext():
            worst = own.distribution(found.worst_case)
            _check_as_written(statement, own, outcome, worst)
            outcome = replace(outcome, worst_case=worst)

    def certificate() -> Certificate:
        proof, form = inner.certificate(), own.statement.form
        assert found.first_stage is not None
        rewritten = ReformulatedProof(
            len(form.support.variables), len(form.b), found.first_stage[count:], proof
        )
        proven = -math.inf if proof.lower_bound is None else proof.lower_bound - statement.constant
        # Evidence from another search may prove less than the method did.
        weaker = proof.lower_bound != own.statement.bounds(found.lower_bound, found.upper_bound)[1]
        claims = claims_of(
            statement, replace(outcome, lower_bound=proven) if weaker else outcome, settings.gap
        )
        return replace(claims, status=proof.status, rewritten=rewritten)

    return replace(
        inner,
        outcome=outcome,
        certificate=certificate,
        binding=lambda: own.points(inner.binding()),
        stage=lambda: _stage(statement, outcome, settings),
    )


def _check_as_written(statement: Statement, own: StandIn, outcome: Outcome, worst: Distribution) -> None:
    """The rewriting is checked too: the stand-in's worst case must be one of the problem itself."""
    assert outcome.first_stage is not None
    game, stopped = Game(statement.form), outcome.status == "limit"
    if own.lifting:
        game.check_admissible(worst)
    bounds = -math.inf if stopped else outcome.lower_bound, outcome.upper_bound
    game.check_attained(
        outcome.first_stage, worst, bounds, load_backend(), Deadline(1.0 if stopped else None)
    )


def _by_generation(statement: Statement, settings: Settings, options: Options) -> Answer:
    search = generation(statement, settings)
    if options.method != "epg" or options.printed:
        raise InputError(
            needs_plain("the paper's algorithm" if options.printed else f"the method {options.method!r}")
        )
    search, outcome, choices = _restricted(statement, settings) or (search, *search.solve())
    claims = replace(claims_of(statement, outcome, settings.gap), choices=choices)

    def margins() -> Sensitivity:
        assert outcome.first_stage is not None
        return margins_of_generation(search, statement, choices.prices, outcome.first_stage, settings)

    binding = np.vstack([claims.worst_points[:0], *(ray.points for ray in search.last.rays)])
    return Answer(
        outcome,
        lambda: claims,
        lambda: _stage(statement, outcome, settings),
        margins,
        lambda: binding,
    )


def _restricted(statement: Statement, settings: Settings) -> tuple[Generation, Outcome, ScenarioProof] | None:
    """The answer with smaller big Ms, if its lower bound and worst case hold with those as written."""
    game = Game(statement.form)
    for form in restrictions(statement.form) if has_wide_ms(statement.form) else ():
        with suppress(InfeasibleError, SolverError):
            search = Generation(form, settings, statement.constant)
            outcome, choices = search.solve()
            lower, decision, stopped = outcome.lower_bound, outcome.first_stage, outcome.status == "limit"
            terms = max(abs(lower), 0.0 if decision is None else float(np.abs(form.c * decision).sum()))
            clock, holds = Deadline(1.0 + settings.deadline.remaining * (not stopped)), False
            with suppress(Stopped, SolverError):
                proven = game.proven_bound(choices, lower - COST * terms, settings.backend, clock)
                if decision is not None and outcome.worst_case is not None:
                    bounds = -math.inf if stopped else lower, outcome.upper_bound
                    game.check_attained(decision, outcome.worst_case, bounds, settings.backend, clock)
                holds = proven.value + proven.doubt(ROUNDING) >= lower - COST * terms
            if holds:
                return search, outcome, choices
            if stopped or not settings.deadline.remaining:
                return search, replace(outcome, status="limit", lower_bound=-math.inf), choices
    return None


def _stage(statement: Statement, outcome: Outcome, settings: Settings) -> Stage:
    return stage_of(statement, claims_of(statement, outcome, settings.gap).worst_points, settings)
