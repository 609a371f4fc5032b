"""Nature's closed-form replies against SciPy's general optimiser."""

import numpy as np
import pytest
from scipy.optimize import minimize

from dro_spec.arrays import Sparse
from dro_spec.core.deadline import Deadline
from dro_spec.model.ambiguity.penalties import EuclideanPenalty, InfinityPenalty, SeparablePenalty
from dro_spec.model.polytope import Polytope
from dro_spec.solvers import load_backend

SIZE = 4


def make(kind, rows, random):
    centres = random.choice([-1.0, -0.3, 0.2, 1.0], (3, SIZE))
    H = {
        "box": np.zeros((0, SIZE)),
        "slab": np.outer([1, -2], random.normal(size=SIZE)),
        "rows": random.normal(size=(3, SIZE)),
    }[rows]
    support = Polytope(
        -np.ones(SIZE),
        np.ones(SIZE),
        Sparse.from_dense(H),
        (centres @ H.T).max(axis=0) + 0.1,
        np.zeros(len(H), bool),
    )
    metric, backend = random.uniform(0.2, 1, SIZE), load_backend()
    if kind == "separable":
        slope = random.normal(size=SIZE)
        penalty = SeparablePenalty(support, centres, backend, lambda prices: (slope, prices[0] * metric))
    else:
        penalty = {"euclidean": EuclideanPenalty, "infinity": InfinityPenalty}[kind](
            support, centres, backend, metric
        )
    penalty.set_prices(random.choice([0.0, 0.5, 1.5, 3.0], 1))
    return penalty


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rows", ["box", "slab", "rows"])
@pytest.mark.parametrize("kind", ["separable", "euclidean", "infinity"])
def test_no_point_beats_the_reply(kind, rows, seed):
    random = np.random.default_rng(seed)
    penalty = make(kind, rows, random)
    support, functions = (
        penalty.support,
        random.normal(size=(30, 1 + SIZE)) * (random.random((30, 1 + SIZE)) < 0.8),
    )
    replies = penalty.best(functions, 2, Deadline())
    for index, centre in enumerate(penalty.centres):
        values, points = penalty.maximise(functions, np.full(len(functions), index))
        assert support.contains(points, 1e-8).all()
        assert values == pytest.approx(
            functions[:, 0] + (functions[:, 1:] * points).sum(axis=1) - penalty.cost(points - centre),
            abs=1e-7,
        )
        assert replies.values[index] == pytest.approx(np.sort(values)[::-1][:2], abs=1e-7)
        for function, value, point in zip(functions[:3], values, points):
            found = minimize(
                lambda point, function=function, centre=centre: (
                    penalty.cost((point - centre)[None])[0] - function[1:] @ point
                ),
                (point + centre) / 2,
                bounds=[(-1, 1)] * SIZE,
                constraints=[{"type": "ineq", "fun": lambda point: support.h - support.H @ point}]
                * (not support.is_box),
            )
            assert not support.contains(found.x, 1e-9) or function[0] - found.fun <= value + 1e-7
