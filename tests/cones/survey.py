"""Solves random conic problems and compares each with the reference.

python -m tests.cones.survey FIRST LAST [--walk | --rules]
"""

import math
import sys
import warnings
from collections import Counter

import cvxpy
import numpy as np
import pytest

import dro_spec
from tests.cones import reference
from tests.cones.family import document, draw, other_units


def check(seed, exact=True):
    """Returns the status, or why there is none to compare. Raises if the answer is wrong."""
    random = np.random.default_rng(seed)
    case = draw(random)
    units = other_units(random, case, digits=4 * (seed % 2))
    (cost, xi, x, _, _, origin), problem = units, document(case, units)
    try:
        expected = reference.optimum(case)
    except cvxpy.SolverError:
        return "no reference"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dro_spec.ModelWarning)
        try:
            result = dro_spec.solve(problem)
        except (dro_spec.InfeasibleError, dro_spec.InputError) as error:
            assert math.isinf(expected) and ("infinite" in str(error) or "infeasible" in str(error)), error
            return "refused"
        if not exact and result.objective is None:
            return "no guarantee"
        verification = dro_spec.verify(problem, result.policy)
    assert result.status == "optimal" or not exact, (result.status, result.lower_bound, result.upper_bound)
    bounds = sorted(case.sign * bound / cost for bound in (result.lower_bound, result.upper_bound))
    doubt = 3e-7 * max(abs(expected), 1.0)
    assert bounds[0] - doubt <= expected <= bounds[1] + doubt, (bounds, expected)
    worst = result.worst_case
    assert reference.is_in_set(case, (worst.points - origin) / xi, worst.probabilities)
    assert verification.passed, [each for each in verification.checks if not each.passed]
    _check_reactions(case, units, np.array(list(result.first_stage.values())) / x, result)
    return result.status


def _check_reactions(case, units, decision, result):
    """At the worst points, which may be far out, the policy's cost is that of the best dual vertex."""
    (cost, xi, *_, origin), vertices = units, np.array(reference.duals(case)[0])
    answers, points = (
        result.policy.evaluate(result.worst_case.points),
        (result.worst_case.points - origin) / xi,
    )
    sides = case.w - case.B @ decision + points @ (case.W - case.P @ decision).T
    expected = (sides @ vertices.T).max(axis=1) + points @ case.offset @ np.append(1.0, decision)
    assert (answers.status == "ok").all(), answers.status
    assert (
        np.abs(case.sign * answers.values / cost - expected) <= 1e-6 * (1 + np.abs(points).max(axis=1))
    ).all()


def by_walk(patch):
    """No list of duals takes the walk's place, in the search or in the checker."""
    patch.setattr("dro_spec.core.tuning.kernels.LISTED_BASES", 0)
    patch.setattr("dro_spec.core.tuning.cones.LISTED_ENTRIES", 0)


def by_rules(patch):
    """The walk gives up at once, which leaves the decision rules."""
    by_walk(patch)
    patch.setattr("dro_spec.methods.epg.cones.pricing.Pricing.prove", lambda *_: False)


if __name__ == "__main__":
    verdicts, proofs = Counter(), {"--walk": by_walk, "--rules": by_rules}
    for flag in sys.argv[3:]:
        proofs[flag](pytest.MonkeyPatch())
    for seed in range(*map(int, sys.argv[1:3])):
        try:
            verdicts[check(seed, exact="--rules" not in sys.argv)] += 1
        except Exception as error:
            verdicts[type(error).__name__] += 1
            print(seed, draw(np.random.default_rng(seed)).kind, repr(error)[:260], flush=True)
    print(dict(verdicts))
