"""Wolfe's method for the point of a convex hull that is nearest to zero."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats


class NearestPoint:
    """`point` is always a convex combination of the given vertices, however inexact the arithmetic."""

    def __init__(self) -> None:
        self.point: Floats = np.zeros(0)
        self._vertices: Floats = np.zeros((0, 0))
        self._weights: Floats = np.zeros(0)

    def add(self, vertex: Floats) -> bool:
        """Returns whether the point came nearer."""
        if not len(self._weights):
            self.point, self._vertices, self._weights = vertex, vertex[None], np.ones(1)
            return True
        vertices, weights = np.vstack([self._vertices, vertex]), np.append(self._weights, 0.0)
        while ((target := _nearest_in_plane(vertices)) < 0).any():
            # Go toward the plane's nearest point until a vertex drops out.
            (falling,) = (target < 0).nonzero()
            reach = weights[falling] / (weights[falling] - target[falling])
            kept = np.arange(len(weights)) != falling[reach.argmin()]
            vertices = vertices[kept]
            weights = np.maximum(weights + reach.min() * (target - weights), 0.0)[kept]
        point = target @ vertices
        if not (self.point - point) @ (self.point + point) > 0:
            return False
        self.point, self._vertices, self._weights = point, vertices, target
        return True


def _nearest_in_plane(vertices: Floats) -> Floats:
    """The weights of the minimum-norm point in the affine hull of the vertices."""
    edges = vertices[1:] - vertices[0]
    try:
        others = np.linalg.solve(edges @ edges.T, -edges @ vertices[0])
    except np.linalg.LinAlgError:
        others = np.linalg.lstsq(edges.T, -vertices[0], rcond=None)[0]
    return np.append(1 - others.sum(), others)
