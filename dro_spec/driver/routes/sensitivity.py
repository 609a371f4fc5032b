"""What holds an optimum in place: multipliers, prices, and points at which a reaction only just exists."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Floats, with_one
from dro_spec.certificate import Evidence
from dro_spec.checker.choices import Game
from dro_spec.checker.relaxation import RelaxationBuilder
from dro_spec.core.tolerances import BINDING
from dro_spec.driver.attempts import Found
from dro_spec.driver.routes.cells import slope_in_point
from dro_spec.driver.routes.generation import Generation
from dro_spec.driver.routes.nature import Nature
from dro_spec.driver.run import Run
from dro_spec.kernels.precise.linear import solve_precisely
from dro_spec.methods.settings import Settings
from dro_spec.model.statement import Statement
from dro_spec.solvers import Status

_STEP = 1e-7  # of the size of the support: to see how a linear function's largest value grows with the radius


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Rates at which the cost changes; None where one is not known."""

    rows: Floats | None  # with each side of the first stage
    radius: float | None = None


def margins_of_run(run: Run, found: Found) -> Sensitivity:
    problem, weighted, outcome = run.problem, found.lower_proof.weighted, found.outcome
    form, decision = problem.form, outcome.first_stage
    priced = form.ambiguity.radius is not None
    assert decision is not None
    rows: Floats | None = None if len(form.a) else np.zeros(0)
    prices = outcome.upper_proof.prices if outcome.upper_proof and len(outcome.upper_proof.prices) else None
    held = decision[form.integer]
    if weighted and not problem.wide:
        integers = held[:0] if weighted.integers is None else weighted.integers
        if np.array_equal(integers, held):
            rows = weighted.multipliers[: len(form.a)]
    if rows is None or (priced and prices is None):
        program = RelaxationBuilder(problem, decision).of(found.lower_proof.evidence(), held)
        proof = solve_precisely(program, problem.backend, problem.deadline)
        if proof.status is Status.OPTIMAL:
            rows = proof.multipliers[: len(form.a)]
            prices = proof.values[len(form.c) :] if prices is None else prices
    return Sensitivity(rows, float(prices[0]) if priced and prices is not None else None)


def binding_points(run: Run, found: Found) -> Floats:
    """Those at which a ray is tight."""
    problem, decision, weighted = run.problem, found.outcome.first_stage, found.lower_proof.weighted
    assert decision is not None
    points = [problem.dual.centres[:0]]
    evidence: Sequence[Evidence] = ()
    if weighted:
        evidence = weighted.evidence
    elif found.own_evidence:  # another method's would take a search of its own
        evidence = found.lower_proof.evidence()
    for part, item in zip(problem.parts, evidence):
        if len(item.rays):
            functions = part.at_points(problem.duals(part, item.rays, False, "a ray"), item.ray_points)
            terms = functions * with_one(decision[part.linking])
            tight = functions[:, 1:].any(axis=1) & (terms.sum(axis=1) >= -BINDING * np.abs(terms).sum(axis=1))
            points.append(np.tile(problem.dual.centres[0], (int(tight.sum()), 1)))
            points[-1][:, part.inputs] = item.ray_points[tight]
    return np.vstack(points)


def margins_of_generation(
    search: Generation, statement: Statement, prices: Floats, decision: Floats, settings: Settings
) -> Sensitivity:
    game, multipliers = search.game, search.last.multipliers
    rows, radius = multipliers[: len(game.form.a)], game.form.ambiguity.radius
    if radius is None or (game.conditions.stays and not game.conditions.reweighting):
        return Sensitivity(rows)
    if game.conditions.reach is None or game.conditions.reweighting:
        return Sensitivity(rows, float(prices[-1]))
    if not game.form.has_fixed_recourse:
        return Sensitivity(rows)
    return Sensitivity(rows, _with_the_reach(search, statement, decision, settings))


def _with_the_reach(search: Generation, statement: Statement, decision: Floats, settings: Settings) -> float:
    """Each cut and ray of the last master gains what its function can gain from a longer reach."""
    game, last, total = search.game, search.last, 0.0
    form, radius = game.form, game.form.ambiguity.radius or 0.0
    step = _STEP * (float(form.support.polytope().magnitude.max()) or radius)
    wider = Game(statement.with_radius(radius + step, settings.backend, settings.deadline).form)
    near, far = Nature(game, settings), Nature(wider, settings)
    for number, (choice, share) in enumerate(zip((*last.cuts, *last.rays), last.multipliers[len(form.a) :])):
        is_cut = number < len(last.cuts)
        weights = choice.masses * game.factors(choice.in_tail)[0] if is_cut else np.ones(1)
        for centre, multipliers, weight in zip(choice.centres, choice.multipliers.dense(), weights):
            slope = slope_in_point(form, decision, multipliers, ray=not is_cut)
            total += share * weight * (far.highest(centre, slope) - near.highest(centre, slope))
    return float(total / step)
