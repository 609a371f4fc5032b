"""The dual vertices and rays found so far. They hold for every first-stage decision."""

from __future__ import annotations

from dro_spec.arrays import Floats
from dro_spec.core.tuning import kernels as tuning
from dro_spec.model.duals import Duals


class Pool:
    def __init__(self, rows: int) -> None:
        self.vertices, self.rays = Duals.none(rows), Duals.none(rows)
        self.exhaustive = False  # it holds every vertex and ray that can matter
        self.last_walk: Floats | None = None  # terms of the recourse for which it holds every piece
        self._known: set[bytes] = set()

    def add(self, duals: Duals) -> int:
        """Returns how many were new."""
        places = {key: index for index, key in enumerate(duals.identities()) if key not in self._known}
        self._known.update(places)
        if places:
            fresh = duals[list(places.values())]
            self.vertices = Duals.join([self.vertices, fresh[fresh.is_vertex]])
            self.rays = Duals.join([self.rays, fresh[~fresh.is_vertex]])
        return len(places)

    def prune(self, least: int) -> None:
        """Drops the older half of a large pool. The master keeps its cuts."""
        most = max(least, tuning.POOL_ENTRIES // self.vertices.array.shape[1])
        if len(self.vertices) > most and not self.exhaustive:
            self.vertices, self.last_walk = self.vertices[-most // 2 :], None
            self._known = {*self.vertices.identities(), *self.rays.identities()}
