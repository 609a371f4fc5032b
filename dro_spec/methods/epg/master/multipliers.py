"""The master's duals, which are at once the worst case and the proof of the lower bound."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Floats, Indices
from dro_spec.methods.epg.decomposition import Decomposition
from dro_spec.model.ambiguity import Atoms
from dro_spec.model.duals import Duals


@dataclass(frozen=True, eq=False)
class WeightedCuts:
    """Those of one part that carry weight, each as vertices or a ray at points."""

    vertices: Duals
    centres: Indices
    points: Floats
    weights: Floats  # of the cut that each vertex is in, which its centre shares with the rest of its group
    rays: Duals
    ray_points: Floats
    ray_weights: Floats


@dataclass(frozen=True, eq=False)
class Multipliers:
    first_rows: Floats
    parts: Sequence[WeightedCuts]
    integers: Floats | None = None  # the values at which those were fixed

    def atoms(self, problem: Decomposition) -> list[Atoms]:
        atoms = []
        for recourse, weighted in zip(problem.recourses, self.parts):
            origins = problem.dual.centres[:, recourse.inputs]
            totals = np.bincount(weighted.centres, weighted.weights, len(origins))
            # A centre too light for the solver to notice stays where it is.
            idle = np.flatnonzero(totals == 0)
            shares = np.concatenate([weighted.weights / totals[weighted.centres], np.ones(len(idle))])
            centres, points = (
                np.concatenate([weighted.centres, idle]),
                np.concatenate([weighted.points, origins[idle]]),
            )
            atoms.append(Atoms(recourse.inputs, centres, points, shares))
        return atoms
