"""Where the mean lies on a row of the support, all the mass must stay on that row. Rounding can then put the
mean just beyond every corner, which must not make it the only outcome."""

from dataclasses import replace

import numpy as np
import pytest

import dro_spec
from tests.reference import brute_force, check_verified
from tests.seeds import seeded
from tests.structured_problems import transport, with_one_budget


def on_a_face(seed):
    """The problem, and one whose mean is outside by as much as is forgiven."""
    random, drawn = np.random.default_rng(seed), transport(seed, "mad", size=3)
    row = random.choice([1, 0.7, 0.4, -1], 3) / 3
    return [
        replace(
            drawn, H=np.array([[*row, row @ drawn.ambiguity.mean - miss]]), flat=np.array([seed % 4 == 0])
        )
        for miss in (0, random.choice([0, 0, 2e-13, 1e-9]))
    ]


def check_optimum(exact, given):
    """Returns whether there is one."""
    problem, (status, optimum) = given.problem(), brute_force(exact.problem().form)
    if status != "optimal":
        with pytest.raises(dro_spec.InfeasibleError):
            dro_spec.solve(problem)
        return False
    result = dro_spec.solve(problem)
    assert result.objective == pytest.approx(optimum, rel=2e-6, abs=1e-7)
    check_verified(problem, result.policy)
    return True


@seeded(8, 65, 164, 170, 346, least=0.6)
def test_the_bound_is_the_cost_of_the_decision(seed):
    return check_optimum(*on_a_face(seed))


def test_a_mean_that_uses_up_the_budget():
    drawn = with_one_budget(transport(1422, "mad", 3), 1422)
    assert check_optimum(drawn, drawn)
