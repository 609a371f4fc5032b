"""The dual vertices and rays found so far. They hold for every first-stage decision."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from dro_spec.arrays import Floats, Indices
from dro_spec.model.duals import Duals

_MOST_NUMBERS = 1_000_000


@dataclass(eq=False)
class WalkRecord:
    """What a walk over the support left behind."""

    terms: Floats  # of the recourse, at the decision that it walked
    live: list[tuple[np.ndarray, Floats]] = field(default_factory=list)  # bases, and points of their regions
    complete: bool = False  # the pool has every piece at that decision, so it need not be walked again


class Pool:
    def __init__(self, rows: int) -> None:
        self.vertices, self.rays = Duals.none(rows), Duals.none(rows)
        self.exhaustive = False  # it holds every vertex and ray that can matter
        self.last_walk: WalkRecord | None = None
        self._known: set[bytes] = set()
        self._favoured: Indices = np.zeros(0, int)  # when each vertex last came, or was nature's choice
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

    def favour(self, places: Indices) -> None:
        if self.vertices.array.size > _MOST_NUMBERS / 2:
            self._clock += 1
            self._favoured = np.append(
                self._favoured, np.full(len(self.vertices) - len(self._favoured), self._clock)
            )
            self._favoured[places] = self._clock + 1

    def prune(self, least: int) -> None:
        """Between candidates, forget the half of a large pool that has been idle longest. The master keeps
        its own."""
        most = max(least, _MOST_NUMBERS // self.vertices.array.shape[1])
        if len(self.vertices) > most and not self.exhaustive:
            self.favour(np.zeros(0, int))
            kept = np.sort(np.argsort(self._favoured, kind="stable")[-most // 2 :])
            self.vertices, self._favoured, self.last_walk = self.vertices[kept], self._favoured[kept], None
            self._known = {*self.vertices.identities(), *self.rays.identities()}
