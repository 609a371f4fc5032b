"""What EPG needs to know of an ambiguity set.

Each set is dualised into a majorant for each of its *centres*:

    φ(ξ) = level + penalty(ξ − centre),

which must lie above the recourse value on all of Ξ. The penalty is linear in some *prices*, and the worst
expected value is the least weighted sum of levels plus the cost of the prices.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from dro_spec.ambiguity.penalty import Penalty
from dro_spec.arrays import Floats, Indices
from dro_spec.model import Distribution, MatrixForm
from dro_spec.polytope import Polytope
from dro_spec.solvers import Backend


class Ambiguity(ABC):
    """A kind of ambiguity set, on a reduced form. `inputs` are the uncertain values of one part."""

    centres: Floats
    weights: Floats
    price_lower: Floats = np.zeros(0)
    price_cost: Floats = np.zeros(0)
    separable = True  # the penalty is a sum over coordinates
    reaches_support = True  # False if only the centres can occur

    @abstractmethod
    def __init__(self, form: MatrixForm, backend: Backend) -> None: ...

    @abstractmethod
    def penalty(self, inputs: Indices, support: Polytope, backend: Backend) -> Penalty: ...

    def charges(self, inputs: Indices, steps: Floats) -> tuple[Indices, Floats]:
        """The prices that matter, and how much of each every step away from a centre pays."""
        return np.zeros(0, int), np.zeros((len(steps), 0))

    def block_prices(self, inputs: Indices) -> Indices | None:
        """If the master should hold a vertex on all of Ξ at once: the prices of each ξ − centre, then of each
        |ξ − centre|, or none for no penalty. None asks for cuts at points instead."""
        return None

    @abstractmethod
    def excess(self, distribution: Distribution, backend: Backend) -> float:
        """By how much a distribution on Ξ misses the set."""


class SampledAmbiguity(Ambiguity):
    """One centre for each distinct sample, so that repeats and their order change nothing."""

    def __init__(self, form: MatrixForm, backend: Backend) -> None:
        samples, weights = form.ambiguity.samples, form.ambiguity.weights
        assert samples is not None and weights is not None
        self.centres, self.first_sample, owner = np.unique(
            samples, axis=0, return_index=True, return_inverse=True
        )
        self.centre_of_sample = owner.reshape(-1)
        self.weights = np.bincount(self.centre_of_sample, weights) + 0.0
