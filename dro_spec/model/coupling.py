"""The worst distribution on a box, for given means and mean absolute deviations and a supermodular cost.

Following Long, Qi and Zhang, each value takes only its two ends and its mean, and all are comonotone.
"""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import TINY, Floats
from dro_spec.core.tolerances import ROUNDING
from dro_spec.model.ambiguity import Distribution
from dro_spec.model.network import extreme_corners
from dro_spec.model.polytope import Polytope


def comonotone_distribution(
    support: Polytope, mean: Floats, deviation: Floats, signs: Floats
) -> Distribution:
    """Return at most 2N + 1 rising points. The first and last are the extreme corners, even without mass."""
    corners = extreme_corners(support, signs)
    rooms = np.abs(corners - mean)
    half = np.minimum(deviation / 2, rooms.prod(axis=0) / (rooms.sum(axis=0) + TINY))
    low, high = half / (rooms + TINY)
    edges = np.sort(np.concatenate([[0.0, 1.0], low, 1 - high]))
    # Equal probabilities differ by rounding, which would make hundreds of points out of three.
    apart = np.diff(edges) > ROUNDING * np.minimum(edges[1:], 1 - edges[:-1]) + np.finfo(float).eps
    middles, masses = ((edges[1:] + edges[:-1]) / 2)[apart, None], np.diff(edges)[apart]
    points = np.where(middles < low, corners[0], np.where(middles > 1 - high, corners[1], mean))
    points, masses = np.vstack([corners[0], points, corners[1]]), np.pad(masses / masses.sum(), 1)
    (starts,) = np.append(True, (points[1:] != points[:-1]).any(axis=1)).nonzero()
    return Distribution(points[starts], np.add.reduceat(masses, starts))
