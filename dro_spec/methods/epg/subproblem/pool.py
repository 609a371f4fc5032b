"""The dual vertices and rays found so far. They hold for every first-stage decision."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats, Indices
from dro_spec.core.tuning import kernels as tuning
from dro_spec.model.duals import Duals


class Pool:
    def __init__(self, rows: int) -> None:
        self.vertices, self.rays = Duals.none(rows), Duals.none(rows)
        self.exhaustive = False  # it holds every vertex and ray that can matter
        self.last_walk: Floats | None = None  # terms of the recourse for which it holds every piece
        self._known: set[bytes] = set()
        self._last_used: Indices = np.zeros(0, int)  # when each vertex was added or last gave a worst case
        self._clock = 0

    def add(self, duals: Duals) -> int:
        """Returns how many were new."""
        places = {key: index for index, key in enumerate(duals.identities()) if key not in self._known}
        self._known.update(places)
        if places:
            fresh = duals[list(places.values())]
            self.vertices = Duals.join([self.vertices, fresh[fresh.is_vertex]])
            self.rays = Duals.join([self.rays, fresh[~fresh.is_vertex]])
        return len(places)

    def mark_used(self, places: Indices) -> None:
        if self.vertices.array.size > tuning.POOL_ENTRIES / 2:
            self._clock += 1
            added = np.full(len(self.vertices) - len(self._last_used), self._clock)
            self._last_used = np.append(self._last_used, added)
            self._last_used[places] = self._clock + 1

    def prune(self, least: int) -> None:
        """Drops the half of a large pool that has been idle longest. The master keeps its cuts."""
        most = max(least, tuning.POOL_ENTRIES // self.vertices.array.shape[1])
        if len(self.vertices) > most and not self.exhaustive:
            self.mark_used(np.zeros(0, int))
            kept = np.sort(np.argsort(self._last_used, kind="stable")[-most // 2 :])
            self.vertices, self._last_used, self.last_walk = self.vertices[kept], self._last_used[kept], None
            self._known = {*self.vertices.identities(), *self.rays.identities()}
