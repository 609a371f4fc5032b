"""The compiled dual simplex method against SciPy."""

import numpy as np
import pytest

from dro_spec.arrays import Sparse
from dro_spec.core.deadline import Deadline
from dro_spec.kernels.dual_simplex import DualSimplex
from dro_spec.solvers.diagnosis import System
from tests.reference import minimise
from tests.seeds import seeded


@seeded(12, least=0.5)
def test_values_duals_and_costs_over_many_sides(seed):
    random = np.random.default_rng(seed)
    height, width = random.integers(2, 12), random.integers(6, 25)
    matrix = random.integers(-2, 3, (height, width)) * (random.random((height, width)) < 0.4) + 0.0
    lower, upper = random.choice([0, 0, -1, -np.inf], width), random.choice([2, np.inf, np.inf], width)
    equality = random.random(height) < 0.3
    cost = random.integers(0, 3, height) @ matrix + random.integers(0, 3, width) * np.isfinite(lower)
    sides, keys = random.integers(-4, 5, (25, height)) + 0.0, np.sort(random.integers(3, size=25))
    simplex = DualSimplex(System(Sparse.from_dense(matrix), sides[0], equality, lower, upper), cost)
    answers, costs = simplex.solve(sides, keys, Deadline()), simplex.costs(sides, keys[::-1])
    truths = [minimise(cost, matrix, side, equality, lower, upper)[1] for side in sides]
    assert costs == pytest.approx([np.inf if truth is None else truth for truth in truths], abs=1e-6)
    assert answers.solved.tolist() == [truth is not None for truth in truths]
    for side, truth, solved, values, duals in zip(
        sides, truths, answers.solved, answers.values, answers.duals
    ):
        if solved:
            slack = matrix @ values - side
            assert cost @ values == pytest.approx(truth, abs=1e-7) and slack.min() > -1e-8
            assert abs(duals @ slack) < 1e-7 and (duals[~equality] >= -1e-9).all()
    return answers.solved.any()
