"""Checks that a worst case is in the ambiguity set, by its transport plan from the centres."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Sparse, violation
from dro_spec.checker.problem import CheckedProblem, inside, require
from dro_spec.checker.transport import cheapest_plan
from dro_spec.core.tolerances import BACKWARD_ERROR, COST_ERROR, POINT_ERROR
from dro_spec.model.ambiguity import Distribution


def admissible(problem: CheckedProblem, distribution: Distribution) -> Distribution:
    """Check the distribution, and return it with its points exactly within their bounds."""
    dual, masses = problem.dual, distribution.probabilities
    require(
        (masses >= 0).all() and abs(masses.sum() - 1) <= BACKWARD_ERROR,
        "its probabilities are not a distribution",
    )
    points = inside(problem.support, distribution.points, "a point of the worst case")
    plan, blur = distribution.sources, POINT_ERROR * problem.support.magnitude
    if len(dual.weights) == 1:
        plan = Sparse((1, len(masses)), np.zeros(len(masses), int), np.arange(len(masses)), masses)
    elif plan is None:
        plan = cheapest_plan(problem, Distribution(points, masses))
    steps = points[plan.columns] - dual.centres[plan.rows]
    steps[np.abs(steps) <= blur] = 0
    prices, charges = dual.charges(np.arange(len(blur)), steps)
    excess = plan.values @ charges - dual.price_cost[prices]
    allowed = (
        COST_ERROR * (plan.values @ np.abs(charges)) + dual.charges(np.arange(len(blur)), blur[None])[1][0]
    )
    require(
        # Both total one, so no centre gives, and no point gets, much less than this allows.
        (plan @ np.ones(len(masses)) <= (1 + COST_ERROR) * dual.weights + POINT_ERROR).all()
        and (plan.T @ np.ones(len(dual.weights)) >= (1 - COST_ERROR) * masses - POINT_ERROR).all()
        and (violation(excess, np.isinf(dual.price_lower[prices])) <= allowed).all()
        and (dual.reaches_support or not steps.any()),
        "the worst case is not in the ambiguity set",
    )
    return Distribution(points, masses, plan)
