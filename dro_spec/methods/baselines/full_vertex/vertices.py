"""The vertices of a polytope, kept up to date while it is cut (the double description method)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Flags, Floats
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import POINT_INSIDE
from dro_spec.core.tuning import bounds as tuning


@dataclass(frozen=True, eq=False)
class Vertices:
    points: Floats
    tight: Flags  # points × the rows so far: which hold with equality

    @staticmethod
    def of_simplex_around_cube(size: int) -> Vertices:
        """Starting from the unit cube itself would cost 2ⁿ however few vertices remain."""
        points = (size + 1) * np.eye(size + 1, size)
        return Vertices(points, ~np.eye(size + 1, dtype=bool))

    def prism(self, height: float) -> Vertices:
        """With one more coordinate, from zero to `height`."""
        top = np.repeat([False, True], len(self.points))
        points = np.column_stack([np.tile(self.points, (2, 1)), height * top])
        return Vertices(points, np.column_stack([np.tile(self.tight, (2, 1)), top, ~top]))

    def split(self, row: Floats, side: float, deadline: Deadline) -> tuple[Vertices, Vertices]:
        """The parts where row'point ≤ side, and ≥ side."""
        deadline.check()
        excess = self.points @ row - side
        excess[np.abs(excess) <= POINT_INSIDE * (np.abs(self.points) @ np.abs(row) + np.abs(row).sum())] = 0
        first, second = self._edges(excess < 0, excess > 0, deadline)
        share = excess[first] / (excess[first] - excess[second])
        crossings = self.points[first] + share[:, None] * (self.points[second] - self.points[first])
        points = np.vstack([self.points, crossings])
        excess = np.append(excess, np.zeros(len(crossings)))
        tight = np.column_stack(
            [np.vstack([self.tight, self.tight[first] & self.tight[second]]), excess == 0]
        )
        below, above = (Vertices(points[kept], tight[kept]) for kept in (excess <= 0, excess >= 0))
        return below, above

    def _edges(self, below: Flags, above: Flags, deadline: Deadline) -> tuple[np.ndarray, np.ndarray]:
        """Two vertices span an edge when no third is on all the rows that they share."""
        tight = self.tight.astype(np.float32)
        starts, ends = np.flatnonzero(below), np.flatnonzero(above)
        needed = self.points.shape[1] - 1
        degenerate = self.tight.sum(axis=1) > needed + 1
        step = max(1, tuning.ADJACENCY_CHUNK // max(1, len(tight)))
        edges = [np.zeros((2, 0), int)]
        for start in range(0, len(starts), step):
            deadline.check()
            some = starts[start : start + step]
            first, second = np.nonzero(tight[some] @ tight[ends].T >= needed)
            pairs = np.array([some[first], ends[second]])
            # At a vertex on no more rows than it needs, sharing all but one already makes an edge.
            doubtful = degenerate[pairs].all(axis=0)
            edges.append(pairs[:, ~doubtful])
            pairs = pairs[:, doubtful]
            for offset in range(0, pairs.shape[1], step):
                deadline.check()
                batch = pairs[:, offset : offset + step]
                shared = tight[batch[0]] * tight[batch[1]]
                edges.append(batch[:, (shared @ tight.T == shared.sum(axis=1)[:, None]).sum(axis=1) == 2])
        first, second = np.hstack(edges)
        return first, second
