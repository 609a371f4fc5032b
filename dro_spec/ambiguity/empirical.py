"""The samples alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_spec.ambiguity.interface import SampledAmbiguity
from dro_spec.ambiguity.penalty import Penalty
from dro_spec.ambiguity.separable import SeparablePenalty
from dro_spec.ambiguity.transport import distance
from dro_spec.arrays import Indices
from dro_spec.model import Distribution
from dro_spec.polytope import Polytope
from dro_spec.solvers import Backend


class Empirical(SampledAmbiguity):
    reaches_support = False

    def penalty(self, inputs: Indices, support: Polytope, backend: Backend) -> Penalty:
        box = replace(support, H=support.H[:0], h=support.h[:0], equality=support.equality[:0])
        penalty = SeparablePenalty(box, self.centres[:, inputs], backend)
        penalty.above = penalty.below = np.zeros_like(penalty.centres)
        return penalty

    def excess(self, distribution: Distribution, backend: Backend) -> float:
        own = Distribution(self.centres[self.weights > 0], self.weights[self.weights > 0])
        if own.points.shape == distribution.points.shape:
            # The same points in the same order need no transport problem.
            moved = np.abs(own.points - distribution.points).max(initial=0.0)
            direct = moved + 2 * np.abs(own.probabilities - distribution.probabilities).sum()
            if direct < 1e-9:
                return float(direct)
        return distance(own, distribution, np.ones(self.centres.shape[1]), np.inf, backend)
