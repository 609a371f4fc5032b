"""Every distribution within a type-1 transport distance of the samples."""

from __future__ import annotations

import numpy as np

from dro_spec.ambiguity.interface import SampledAmbiguity
from dro_spec.ambiguity.norms import EuclideanPenalty, InfinityPenalty
from dro_spec.ambiguity.penalty import Penalty
from dro_spec.ambiguity.separable import SeparablePenalty
from dro_spec.ambiguity.transport import distance
from dro_spec.arrays import Floats, Indices
from dro_spec.model import Distribution, MatrixForm
from dro_spec.polytope import Polytope
from dro_spec.solvers import Backend


class Wasserstein(SampledAmbiguity):
    """One price, of a unit of distance."""

    def __init__(self, form: MatrixForm, backend: Backend) -> None:
        super().__init__(form, backend)
        data = form.ambiguity
        assert data.radius is not None and data.norm is not None and data.metric is not None
        # In one dimension every norm is the absolute value.
        self.radius, self.metric, self.norm = (
            data.radius,
            data.metric,
            data.norm if len(data.metric) > 1 else 1,
        )
        self.separable = self.norm == 1
        self.price_lower, self.price_cost = np.zeros(1), np.array([self.radius])

    def penalty(self, inputs: Indices, support: Polytope, backend: Backend) -> Penalty:
        centres, metric = self.centres[:, inputs], self.metric[inputs]
        if self.separable:
            return SeparablePenalty(
                support, centres, backend, lambda prices: (0 * metric, prices[0] * metric)
            )
        return (EuclideanPenalty if self.norm == 2 else InfinityPenalty)(support, centres, backend, metric)

    def charges(self, inputs: Indices, steps: Floats) -> tuple[Indices, Floats]:
        return np.zeros(1, int), np.linalg.norm(steps * self.metric[inputs], self.norm, axis=1, keepdims=True)

    def excess(self, distribution: Distribution, backend: Backend) -> float:
        own = Distribution(self.centres, self.weights)
        widest = self.metric.max(initial=1.0)
        return distance(own, distribution, self.metric / widest, self.norm, backend) - self.radius / widest
