"""The extensive form. Its variables are x, a level for each centre, the ambiguity's prices, and each y."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dro_spec.arrays import Floats, Sparse, with_one
from dro_spec.core.stopping import stoppable
from dro_spec.core.tolerances import CANCELLATION, ROUNDING
from dro_spec.errors import InfeasibleError, SolverError, UnboundedError
from dro_spec.methods.baselines.full_vertex.memory import capacity
from dro_spec.methods.baselines.full_vertex.scenarios import Scenarios, enumerate_scenarios
from dro_spec.methods.settings import Settings
from dro_spec.model import MatrixForm, Outcome, Round
from dro_spec.model.ambiguity import Distribution, Wasserstein
from dro_spec.solvers import Program, Status


def _prices(form: MatrixForm, steps: Floats) -> tuple[Floats, Floats, Floats]:
    """The prices' lower bounds and costs, and the coefficient of each price for each step from a centre."""
    ambiguity, size = form.ambiguity, steps.shape[1]
    if ambiguity.kind == "mad":
        assert ambiguity.deviation is not None
        lower = np.repeat([-np.inf, 0.0], size)
        return lower, np.append(np.zeros(size), ambiguity.deviation), np.hstack([steps, np.abs(steps)])
    if isinstance(ambiguity, Wasserstein):
        lengths = np.abs(steps if ambiguity.metric is None else steps * ambiguity.metric)
        distances = lengths.sum(axis=1) if ambiguity.norm == 1 else lengths.max(axis=1, initial=0.0)
        return np.zeros(1), np.array([ambiguity.radius], dtype=float), distances[:, None]
    return np.zeros(0), np.zeros(0), np.zeros((len(steps), 0))


def build(form: MatrixForm, scenarios: Scenarios, program: Program, integer: bool = False) -> None:
    """The last rows are those of the scenarios' pairs, and their duals are probabilities."""
    points, first_count = scenarios.points, len(form.c)
    count, height, width = len(points), len(form.w), len(form.b)
    steps = points[scenarios.pair_points] - scenarios.centres[scenarios.pair_centres]
    steps[np.abs(steps) <= CANCELLATION * np.abs(points).max(axis=0)] = 0
    price_lower, price_cost, charges = _prices(form, steps)
    first, second, free = form.first_stage, form.second_stage, np.full(len(scenarios.weights), np.inf)
    program.add_variables(first.lower, first.upper, form.c, form.integer if integer else None)
    levels = program.add_variables(-free, free, scenarios.weights)
    prices = program.add_variables(price_lower, np.full(len(price_cost), np.inf), price_cost)
    copies = program.add_variables(
        np.tile(second.lower, count), np.tile(second.upper, count), np.zeros(count * width)
    )
    total = copies + count * width
    program.add_rows(form.A, form.a, np.where(form.first_rows.equality, form.a, np.inf))

    # B(ξ) at every point, on the places where it can be nonzero.
    copy, B, products = np.arange(count)[:, None], form.B, form.B_xi
    places = np.append(B.rows, products.rows) * first_count + np.append(B.columns, products.columns)
    places, place = np.unique(places, return_inverse=True)
    functions = np.append(np.zeros_like(B.rows), 1 + products.uncertain)
    entries = Sparse(
        (len(places), 1 + points.shape[1]), place, functions, np.append(B.values, products.values)
    )
    rows, columns = np.divmod(places, max(first_count, 1))
    recourse = Sparse.assemble(
        (count * height, total),
        (copy * height + form.C.rows, copies + copy * width + form.C.columns, form.C.values),
        (copy * height + rows, columns, (entries @ with_one(points).T).T),
    )
    sides = (form.W @ points.T).T + form.w
    program.add_rows(recourse, sides.ravel(), np.where(form.second_rows.equality, sides, np.inf).ravel())

    pair, owner = np.arange(len(steps))[:, None], scenarios.pair_points[:, None]
    offset = (form.offset.T @ with_one(points).T).T[scenarios.pair_points]
    majorant = Sparse.assemble(
        (len(steps), total),
        (pair, levels + scenarios.pair_centres[:, None], 1.0),
        (pair, prices + np.arange(len(price_cost)), charges),
        (pair, copies + owner * width + np.arange(width), -form.b),
        (pair, np.arange(first_count), -offset[:, 1:]),
    )
    program.add_rows(majorant, offset[:, 0], np.full(len(steps), np.inf))


def _check(status: Status) -> None:
    if status is Status.INFEASIBLE:
        raise InfeasibleError(
            "no first-stage decision meets its constraints and leaves a recourse everywhere"
        )
    if status is Status.UNBOUNDED:
        raise UnboundedError("the objective can be improved without end")


def solve_full_vertex(form: MatrixForm, settings: Settings) -> Outcome:
    """For a minimisation with fixed recourse and finite bounds on the uncertain values."""
    deadline, count = settings.deadline, len(form.c)
    outcome = Outcome("limit")
    with stoppable() as token:
        scenarios = enumerate_scenarios(form, capacity(form), deadline)
        fixed, lower = np.flatnonzero(form.integer), math.inf
        if len(fixed):
            program = settings.backend.integer_program()
            build(form, scenarios, program, integer=True)
            best = program.solve(deadline.remaining, settings.allowance(0.0, 0.0) / 2)
            _check(best.status)
            lower, decision = best.bound + form.c0, None
            if best.values is not None:
                decision = np.where(form.integer, np.round(best.values[:count]), best.values[:count])
            outcome = Outcome("limit", lower, best.objective + form.c0, decision)
            if best.status is Status.LIMIT:
                return outcome
        # An integer program has no duals, so the worst case comes from a linear one at its decision.
        program = settings.backend.linear_program()
        build(form, scenarios, program)
        if outcome.first_stage is not None:
            program.set_variable_bounds(fixed, outcome.first_stage[fixed], outcome.first_stage[fixed])
        solution = program.solve(deadline.remaining)
    if token.reason:
        return replace(outcome, stopped_by=token.reason)
    if solution.status is Status.LIMIT:
        return outcome
    if len(fixed) and solution.status is not Status.OPTIMAL:
        raise SolverError("the solver's integer decision does not hold once it is rounded")
    _check(solution.status)
    assert solution.values is not None and solution.duals is not None
    upper = solution.objective + form.c0
    lower = min(lower, upper)
    mass = np.bincount(scenarios.pair_points, solution.duals[-len(scenarios.pair_points) :])
    kept = mass > ROUNDING
    settings.on_round(Round(1, deadline.elapsed, lower, upper, 0, "full-vertex"))
    return Outcome(
        "optimal",
        lower,
        upper,
        solution.values[:count],
        Distribution(scenarios.points[kept], mass[kept] / mass[kept].sum()),
    )
