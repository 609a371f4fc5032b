"""What one decision costs at most, at given prices: a single proof, with no master."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from dro_spec.arrays import Floats, with_one
from dro_spec.methods.epg.decomposition import Decomposition
from dro_spec.methods.epg.oracles import ORACLES, oracle_for
from dro_spec.methods.epg.oracles.interface import SeparationProblem
from dro_spec.methods.epg.subproblem import discovery
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.methods.settings import Settings


def cost_at_prices(
    problem: Decomposition,
    settings: Settings,
    prices: Floats,
    enough: float,
    oracles: Sequence[str],
    starts: Floats,
) -> float:
    """For a problem whose decision is fixed. It is infinite if no proof was found.

    It need not come below `enough`. The named oracles are tried first, and `starts` are points that cost
    much.
    """
    dual, decision = problem.dual, problem.origin
    parts = [Part(*numbered, dual, settings) for numbered in enumerate(problem.recourses)]
    for part in parts:
        part.set_candidate(decision, prices)
        part.list_if_few()
        part.pool.add(part.solve_at(starts[:, part.recourse.inputs]))
        discovery.climb(part, part.centres, np.arange(len(part.centres)), steps=3)
        if not len(part.pool.vertices):
            return math.inf
    found = [part.assess(1) for part in parts]
    if any(len(assessed.rays) for assessed in found):
        return math.inf
    cost = problem.form.first_cost @ with_one(decision) + dual.price_cost @ prices
    cost += sum(dual.weights @ assessed.values[:, 0] for assessed in found)
    unproven = [(part, assessed) for part, assessed in zip(parts, found) if not part.needs_no_oracle]
    slack = (max(float(enough - cost), 0.0) + settings.allowance(enough, enough)) / max(len(unproven), 1)
    for part, assessed in unproven:
        known = (name for name in oracles if name in ORACLES and not ORACLES[name](part).failure())
        task = SeparationProblem(assessed.values[:, 0], slack, assessed.points[:, 0])
        bounds = np.full(len(dual.weights), np.inf)
        for result in oracle_for(part, next(known, "auto")).search(task):
            bounds = bounds if result.bounds is None else np.minimum(bounds, result.bounds)
        if not np.isfinite(bounds).all():
            return math.inf
        cost += dual.weights @ (bounds - assessed.values[:, 0])
    return float(cost)
