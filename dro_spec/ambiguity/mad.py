"""Every distribution with a given mean, and mean absolute deviations within given limits."""

from __future__ import annotations

import numpy as np

from dro_spec.ambiguity.interface import Ambiguity
from dro_spec.ambiguity.penalty import Penalty
from dro_spec.ambiguity.separable import SeparablePenalty
from dro_spec.arrays import Floats, Indices
from dro_spec.model import Distribution, MatrixForm
from dro_spec.polytope import Polytope
from dro_spec.solvers import Backend


class MeanAbsoluteDeviation(Ambiguity):
    """The prices are a slope for every uncertain value, and then a spread for every one."""

    def __init__(self, form: MatrixForm, backend: Backend) -> None:
        mean, deviation = form.ambiguity.mean, form.ambiguity.deviation
        assert mean is not None and deviation is not None
        self.centres, self.weights, self.deviation = mean[None], np.ones(1), deviation
        self.price_lower = np.repeat([-np.inf, 0.0], len(mean))
        self.price_cost = np.append(np.zeros(len(mean)), deviation)

    def penalty(self, inputs: Indices, support: Polytope, backend: Backend) -> Penalty:
        spreads = len(self.deviation) + inputs
        return SeparablePenalty(
            support, self.centres[:, inputs], backend, lambda prices: (prices[inputs], prices[spreads])
        )

    def charges(self, inputs: Indices, steps: Floats) -> tuple[Indices, Floats]:
        return self.block_prices(inputs), np.hstack([steps, np.abs(steps)])

    def block_prices(self, inputs: Indices) -> Indices:
        return np.append(inputs, len(self.deviation) + inputs)

    def excess(self, distribution: Distribution, backend: Backend) -> float:
        steps, weights = distribution.points - self.centres, distribution.probabilities
        return float(
            np.append(np.abs(weights @ steps), weights @ np.abs(steps) - self.deviation).max(initial=0.0)
        )
