"""Random points of the support, the same on every run."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats, grouped
from dro_spec.core.tuning import model as tuning
from dro_spec.model.polytope import Polytope
from dro_spec.policy.parts import Domain
from dro_spec.solvers import Backend


def random_points(support: Polytope, count: int, backend: Backend, seed: int = 0) -> Floats:
    """Draw uniformly from a box, or nearly so from a polytope by coordinate hit-and-run."""
    random, normalised = np.random.default_rng(seed), support.normalised()
    chart = normalised.shape.chart(backend)
    shape = chart.polytope
    if shape.is_box:
        points = random.uniform(shape.lower, shape.upper, (count, shape.size))
    else:
        H = shape.matrix
        points = np.tile(chart.inside[:, None], count)
        slack, columns = shape.h[:, None] - H @ points, grouped(H.columns, np.arange(shape.size))
        sweeps = min(tuning.SAMPLING_SWEEPS, max(tuning.SAMPLING_MOVES // shape.size, 1))
        for axis in list(range(shape.size)) * sweeps:
            rows, column, values = H.rows[columns[axis]], H.values[columns[axis], None], points[axis]
            reach, rising = np.maximum(slack[rows], 0.0) / column, column[:, 0] > 0
            most = np.minimum(shape.upper[axis] - values, reach[rising].min(axis=0, initial=np.inf))
            least = np.maximum(shape.lower[axis] - values, reach[~rising].max(axis=0, initial=-np.inf))
            step = least + (most - least) * random.random(count)
            values += step
            slack[rows] -= step * column
        points = points.T
    return np.clip(normalised.outward(chart.lift(points)), support.lower, support.upper)


def rejection_walk(support: Domain, starts: Floats, seed: int = 0) -> Floats:
    """Sample any support: from points inside, redraw one value at a time and reject moves that leave it."""
    random, size = np.random.default_rng(seed), len(support.lower)
    count = tuning.REJECTION_POINTS
    points, each = starts[random.integers(len(starts), size=count)], np.arange(count)
    integer = np.isin(np.arange(size), support.whole)
    for _ in range(min(tuning.SAMPLING_SWEEPS * size, tuning.REJECTION_STEPS)):
        axes, moved = random.integers(size, size=count), points.copy()
        drawn = random.uniform(support.lower[axes], support.upper[axes] + integer[axes])
        moved[each, axes] = np.where(integer[axes], np.floor(drawn), drawn)
        points = np.where(support.contains(moved)[:, None], moved, points)
    return points
