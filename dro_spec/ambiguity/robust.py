"""Every distribution on the support, and so its worst point."""

from __future__ import annotations

import numpy as np

from dro_spec.ambiguity.interface import Ambiguity
from dro_spec.ambiguity.penalty import Penalty
from dro_spec.ambiguity.separable import SeparablePenalty
from dro_spec.arrays import Indices
from dro_spec.model import Distribution, MatrixForm
from dro_spec.polytope import Polytope
from dro_spec.solvers import Backend


class Robust(Ambiguity):
    """Nothing is charged, so any point of the support serves as the centre."""

    def __init__(self, form: MatrixForm, backend: Backend) -> None:
        chart = Polytope.of(form.support).chart(backend)
        self.centres, self.weights = chart.lift(chart.inside[None]), np.ones(1)

    def penalty(self, inputs: Indices, support: Polytope, backend: Backend) -> Penalty:
        return SeparablePenalty(support, self.centres[:, inputs], backend)

    def block_prices(self, inputs: Indices) -> Indices:
        return np.zeros(0, int)

    def excess(self, distribution: Distribution, backend: Backend) -> float:
        return 0.0
