"""Lagrangian relaxation of the budget that items share: one linear program, whose value is an upper bound.

The bound is the optimum if the budget is an integer and no item gains from using several units of it at once.
"""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats, Indices, Sparse, with_one
from dro_spec.certificate import ProofMethod, UpperBoundProof
from dro_spec.core.logs import logger
from dro_spec.core.tolerances import DUAL_FEASIBLE, LIGHT_MASS
from dro_spec.methods.epg.master.copies import add_copy
from dro_spec.methods.epg.master.cuts import Cut
from dro_spec.methods.epg.oracles.items import SeparateItems
from dro_spec.methods.epg.search.loop import Search
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.methods.epg.vertices.separator import VertexSeparator
from dro_spec.model.duals import Duals
from dro_spec.model.items import Items
from dro_spec.solvers import Status
from dro_spec.solvers.batch import RowBatch
from dro_spec.solvers.diagnosis import optimum, solve_in_time

log = logger(__name__)


def from_dualised_budget(state: Search[VertexSeparator]) -> None:
    problem, settings, parts = state.problem, state.settings, state.separator.parts
    if not (problem.dual.is_robust and settings.structure) or settings.oracle != "auto":
        return
    if all(part.pool.exhaustive for part in parts) or not all(part.items for part in parts):
        return
    log.info("The search starts from one linear program, because the items share only a budget.")
    cost, batch = problem.form.first_cost, RowBatch(len(problem.form.c), len(problem.form.a))
    places = [_write(part, part.items, batch) for part in parts if part.items]
    program = problem.first_stage.program(settings.backend, cost[1:])
    settings.deadline.check(3e-5 * batch.height)
    batch.send(program)
    if (solution := solve_in_time(program, settings.deadline)).status is not Status.OPTIMAL:
        return
    values, multipliers = optimum(solution)
    decision = np.clip(values[: len(cost) - 1], problem.first_stage.lower, problem.first_stage.upper)
    if not problem.form.integer.any():
        inputs = np.concatenate([part.recourse.inputs for part in parts])
        proof_method = ProofMethod(SeparateItems.name, SeparateItems.rests_on, inputs, np.zeros(len(inputs)))
        proof = UpperBoundProof(np.zeros(0), (proof_method,))
        state.best_bounds.improve_upper(decision, solution.objective + cost[0], proof)
    for part, (copies, levels) in zip(parts, places):
        assert part.items
        part.set_candidate(decision, np.zeros(0))
        duals = _scenarios(part, part.items, multipliers[copies], np.maximum(multipliers[levels], 0.0))
        part.pool.add(duals)
        points = part.farthest(duals.functions(part.terms))
        state.strategy.add(
            [Cut("points", part.index, duals[each, None], points[each, None]) for each in range(len(duals))]
        )


def _write(part: Part, items: Items, batch: RowBatch) -> tuple[Indices, Indices]:
    """Each item's level covers its cost at each pattern, less the multiplier times the budget used.

    Returns for each pattern the rows of its copy, and those of the levels.
    """
    recourse, count, terms = part.recourse, items.used.shape[1], part.recourse.terms
    multiplier = batch.variables(np.zeros(1), cost=np.array([items.budget]))
    level = batch.variables(np.full(count, -np.inf), cost=np.ones(count))
    in_cost, copies, levels = terms.rows == len(recourse.rows), [], []
    for point, used in zip(items.points, items.used):
        rows, reaction, _ = add_copy(recourse, point, batch)
        amounts = terms.values[in_cost] * with_one(point)[terms.uncertain[in_cost]]
        offset = Sparse.of(
            (count, terms.shape[2]),
            items.of_input[terms.uncertain[in_cost] - 1],
            terms.columns[in_cost],
            amounts,
        )
        covering, linked = batch.rows(offset @ np.eye(1, terms.shape[2])[0]), offset.columns > 0
        batch.enter(
            covering[offset.rows[linked]],
            recourse.linking[offset.columns[linked] - 1],
            -offset.values[linked],
        )
        batch.enter(covering[items.of_output], reaction, -recourse.b)
        batch.enter(covering, level, 1.0)
        batch.enter(covering, multiplier, used)
        copies.append(rows)
        levels.append(covering)
    return np.array(copies), np.array(levels)


def _scenarios(part: Part, items: Items, multipliers: Floats, masses: Floats) -> Duals:
    """Combine the items' duals into scenarios, in which each item takes each pattern with its probability.

    This is systematic sampling: the patterns that use the budget lie end to end around a circle, so that each
    place on the circle selects the same number of them.
    """
    masses = np.where(masses > LIGHT_MASS, masses, 0.0)
    order = np.argsort(items.used == 0, axis=0, kind="stable")
    ends = np.cumsum(np.take_along_axis(masses, order, axis=0), axis=0)
    ends /= ends[-1]
    using = (masses * (items.used > 0)).sum(axis=0)
    starts = np.cumsum(using) - using
    edges = np.unique(np.concatenate([[0.0, 1.0], ((starts + ends) % 1).ravel()]))
    places = ((edges[1:] + edges[:-1]) / 2)[np.diff(edges) > LIGHT_MASS]
    turns = (((places[:, None] - starts) % 1)[:, None] >= ends[:-1]).sum(axis=1)
    chosen = np.take_along_axis(order, turns, axis=0)[:, items.of_row]
    rows = np.arange(len(items.of_row))
    duals, faults = part.recourse.duals(multipliers[chosen, rows] / masses[chosen, items.of_row], 1.0)
    return duals[faults <= DUAL_FEASIBLE / 100]
