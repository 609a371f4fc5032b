"""The dual vertices and rays found so far. They hold for every first-stage decision."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.model.duals import Duals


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

    def add(self, duals: Duals) -> int:
        """Returns how many were new."""
        places = {key: index for index, key in enumerate(duals.identities()) if key not in self._known}
        self._known.update(places)
        if places:
            fresh = duals[list(places.values())]
            self.vertices = Duals.join([self.vertices, fresh[fresh.is_vertex]])
            self.rays = Duals.join([self.rays, fresh[~fresh.is_vertex]])
        return len(places)
