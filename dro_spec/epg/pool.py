"""The dual vertices and rays found so far. They hold for every first-stage decision."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from dro_spec.arrays import Floats


def dual_keys(duals: Floats) -> list[bytes]:
    """Equal for duals that differ only by rounding, as a rule; a miss costs a duplicate and no more."""
    rounded = np.ascontiguousarray(duals[:, :-1].round(10) + 0.0)
    return rounded.view(f"V{8 * rounded.shape[1]}").ravel().tolist()


@dataclass(eq=False)
class Survey:
    """What a walk over the support left behind."""

    sides: Floats  # of the recourse, at the decision that it walked
    live: list[tuple[np.ndarray, Floats]] = field(default_factory=list)  # bases, and points of their regions
    complete: bool = False  # the pool has every piece at that decision, so it need not be walked again


class Pool:
    def __init__(self, width: int) -> None:
        self.vertices, self.rays = np.zeros((0, width)), np.zeros((0, width))
        self.exhaustive = False  # it holds every vertex and ray that can matter
        self.survey: Survey | None = None
        self._known: set[bytes] = set()

    def add(self, duals: Floats) -> int:
        """Returns how many were new."""
        places = {key: index for index, key in enumerate(dual_keys(duals)) if key not in self._known}
        self._known.update(places)
        if places:
            fresh = duals[list(places.values())]
            self.vertices = np.concatenate([self.vertices, fresh[fresh[:, -2] > 0]])
            self.rays = np.concatenate([self.rays, fresh[fresh[:, -2] == 0]])
        return len(places)
