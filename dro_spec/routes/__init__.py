"""How a problem is solved: by EPG as it stands, by EPG on a stand-in, or point by point."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from dro_spec.ambiguity import Robust
from dro_spec.arrays import Floats
from dro_spec.checker.choices import Game
from dro_spec.deadline import Deadline, OutOfTime
from dro_spec.errors import InfeasibleError, InputError, RandomRecourse, SolverError, despite_rounding
from dro_spec.methods.assembly import Stage
from dro_spec.methods.attempts import RULES, Options
from dro_spec.methods.certifying import certificate_of, claims_of
from dro_spec.methods.refusals import no_decision
from dro_spec.methods.run import Run
from dro_spec.model import MatrixForm, Outcome, Round
from dro_spec.model.lifting import lifted
from dro_spec.policy.parts import Certificate, Rewritten
from dro_spec.precise.linear import PreciseSolver
from dro_spec.reductions import reduce
from dro_spec.routes.cells import extent
from dro_spec.routes.generation import Generation
from dro_spec.routes.margins import Margins, binding_points, margins_of_generation, margins_of_run
from dro_spec.routes.stage import stage_of
from dro_spec.routes.stand_in import StandIn, stand_in
from dro_spec.settings import Settings
from dro_spec.solvers import Status, load_backend
from dro_spec.statement import Statement
from dro_spec.tolerances import FINEST_GAP
from dro_spec.wording import listing, realisation

_ADVICE = (
    'Any such product can be solved under the kinds "empirical", "divergence" and "worst_sample", or where '
    "the "
    "uncertain factor is an integer. So can a price: a value that is in no constraint, and shares none of "
    "the "
    "support's with a value that is"
)


@dataclass(frozen=True, eq=False)
class Answer:
    outcome: Outcome  # in the statement's units, and checked
    certificate: Callable[[], Certificate]
    stage: Callable[[], Stage]
    margins: Callable[[], Margins]  # of an optimum
    binding: Callable[[], Floats]  # the points that force it through a constraint
    gave_up: bool = False
    grounds: tuple[str, ...] = ()  # in words


def is_plain(form: MatrixForm) -> bool:
    """Whether EPG knows its support, its kind of ambiguity and its objective."""
    return form.support.is_plain and form.ambiguity.has_dual and form.risk is None


def solve(statement: Statement, settings: Settings, options: Options) -> Answer:
    """`settings.on_round` hears bounds in the statement's units."""
    try:
        if is_plain(statement.form):
            return _directly(Run(statement, settings, options))
        if options.method in RULES:
            raise InputError(needs_plain(f"the method {options.method!r}"))
        check_not_empty(statement, settings)
        if own := stand_in(statement, settings.backend):
            return _by_stand_in(statement, own, settings, options)
    except RandomRecourse:
        pass
    return _by_generation(statement, settings, options)


def marginal_values(statement: Statement, answer: Answer, settings: Settings) -> dict[str, float | None]:
    """Of an optimum, in the user's sense. The links of a chain share a name, and at most one of them
    binds."""
    form, margins = statement.compiled, Margins(None)
    with despite_rounding(), suppress(OutOfTime, KeyboardInterrupt):
        if len(form.a) or form.ambiguity.radius is not None:
            margins = answer.margins()
        if form.ambiguity.radius == 0:
            margins = replace(margins, radius=None)
            margins = replace(margins, radius=_from_radius_zero(statement, settings))
    values: dict[str, float | None] = {}
    for row, (name, direction) in enumerate(zip(form.first_rows.names, form.notes.directions or repeat(1))):
        if direction:
            rate = None if margins.rows is None else form.sign * direction * float(margins.rows[row])
            values[name] = None if rate is None else (values.get(name) or 0.0) + rate
    if form.ambiguity.radius is not None:
        values["ambiguity.radius"] = None if margins.radius is None else form.sign * margins.radius + 0.0
    return values


def _from_radius_zero(statement: Statement, settings: Settings) -> float | None:
    """There any large price proves the optimum, so the rate is taken just beside it."""
    ambiguity, bounds = statement.form.ambiguity, statement.support.variables
    if (radius := ambiguity.small_radius(bounds.upper - bounds.lower)) is None:
        return None
    clock = settings.deadline.within(max(2 * settings.deadline.work, 1.0))
    with suppress(InfeasibleError, InputError):
        beside = statement.with_radius(radius, settings.backend)
        found = solve(
            beside, replace(settings.silent, deadline=clock, gap=FINEST_GAP, cluster=None), Options()
        )
        return found.margins().radius if found.outcome.status == "optimal" else None
    return None


def needs_plain(subject: str) -> str:
    return (
        f'{subject} needs a support without abs, max or integers, no [risk], the kind "mad", "robust", '
        '"empirical" or '
        '"wasserstein" of order 1, and reactions with certain coefficients. The default method solves this '
        "problem"
    )


def check_not_empty(statement: Statement, settings: Settings) -> None:
    """The support, and an ambiguity set without a centre in it. By Jensen's inequality, if any distribution
    meets convex conditions then so does its mean."""
    form, conditions = statement.form, Game(statement.form).conditions
    if form.ambiguity.points_in_support() or not (conditions.charges or form.support.curved):
        return
    lifting = lifted(form.support, conditions.charges(0) if conditions.charges else None)
    support, charges, count = lifting.support, lifting.functions, len(lifting.support.h)
    moving, sides = (
        charges.take(columns=1 + np.arange(len(support.variables))),
        -charges.take(columns=np.zeros(1, int)).dense()[:, 0],
    )
    names = (*support.rows.names, *form.ambiguity.condition_names)
    rows = replace(
        support.rows, names=names, equality=np.append(support.rows.equality, np.isinf(conditions.price_lower))
    )
    matrix = support.H.placed(
        (len(names), moving.shape[1]), (count + moving.rows, moving.columns, moving.values)
    )
    program = extent(
        replace(support, rows=rows, H=matrix, h=np.append(support.h, sides)), np.zeros(moving.shape[1])
    )
    proof = PreciseSolver(program, load_backend(), Deadline()).solve(program)
    if proof.status is Status.INFEASIBLE:
        conflict = listing((names[row] for row in np.flatnonzero(proof.multipliers)), 12)
        subject = (
            "ambiguity: no distribution on the support"
            if proof.multipliers[count:].any()
            else "uncertainty: the support is empty: no point"
        )
        raise InputError(f"{subject} meets {conflict}. Relax one of them")


def generation(statement: Statement, settings: Settings) -> Generation:
    """Raises InputError for a problem that no route solves."""
    try:
        return Generation(statement.form, settings, statement.constant)
    except RandomRecourse as error:
        faults = error.faults
    # Those faults are in a cell's coordinates, and the user's own read better.
    try:
        reduce(
            replace(
                statement,
                form=replace(statement.form, support=statement.form.support.plain, ambiguity=Robust()),
            ),
            settings.backend,
        )
    except RandomRecourse as error:
        faults = error.faults
    raise InputError(*faults[:-1], f"{faults[-1]}. {_ADVICE}")


def _directly(run: Run) -> Answer:
    found = run.solve()
    stage = Stage(run.problem, found.reduced, found.decomposition, found.exact_decision, run.options.printed)
    grounds = tuple(own.words for own in found.outcome.cover.grounds) if found.outcome.cover else ()
    return Answer(
        found.outcome,
        lambda: certificate_of(run, found),
        lambda: stage,
        lambda: margins_of_run(run, found),
        lambda: binding_points(run, found),
        found.gave_up,
        grounds,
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
    outcome = Outcome(found.status, *bounds, decision, None, found.objective_pieces)
    if found.worst_case is not None and decision is not None:
        stopped, game, worst = (
            found.status == "limit",
            Game(statement.form),
            own.distribution(found.worst_case),
        )
        # The rewriting is checked too: its worst case must be one of the problem as it was written.
        with suppress(*(SolverError, OutOfTime) * stopped):
            if own.lifting:
                game.check_admissible(worst)
            game.check_attained(
                decision,
                worst,
                (-math.inf if stopped else bounds[0], bounds[1]),
                load_backend(),
                Deadline(1.0 if stopped else None),
            )
            outcome = replace(outcome, worst_case=worst)

    def certificate() -> Certificate:
        proof, form = inner.certificate(), own.statement.form
        assert found.first_stage is not None
        rewritten = Rewritten(len(form.support.variables), len(form.b), found.first_stage[count:], proof)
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


def _by_generation(statement: Statement, settings: Settings, options: Options) -> Answer:
    search = generation(statement, settings)
    if options.method != "epg" or options.printed:
        raise InputError(
            needs_plain("the paper's algorithm" if options.printed else f"the method {options.method!r}")
        )
    outcome, choices = search.solve()
    claims = replace(claims_of(statement, outcome, settings.gap), choices=choices)

    def margins() -> Margins:
        assert outcome.first_stage is not None
        return margins_of_generation(search, statement, choices.prices, outcome.first_stage, settings)

    binding = np.vstack([claims.worst_points[:0], *(ray.points for ray in search.last.rays)])
    return Answer(
        outcome,
        lambda: claims,
        lambda: _stage(statement, outcome, settings),
        margins,
        lambda: binding,
        search.gave_up,
    )


def _stage(statement: Statement, outcome: Outcome, settings: Settings) -> Stage:
    return stage_of(statement, claims_of(statement, outcome, settings.gap).worst_points, settings)
