"""The samples alone."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dro_spec.ambiguity.dual import Dual
from dro_spec.ambiguity.interface import AmbiguitySet, Frame, Wording
from dro_spec.ambiguity.keys import SAMPLE_KEYS
from dro_spec.ambiguity.transport import distance
from dro_spec.ambiguity.worst_case import Atoms, Distribution
from dro_spec.arrays import Floats
from dro_spec.display import counted
from dro_spec.solvers import Backend


@dataclass(frozen=True, eq=False, kw_only=True)
class Empirical(AmbiguitySet):
    kind = "empirical"
    keys = SAMPLE_KEYS
    sample_only = trusts_samples = True

    samples: Floats
    weights: Floats

    def hashed(self) -> Iterator[object]:
        yield from (self.samples, self.weights, None, None)

    def scaled(self, frame: Frame) -> AmbiguitySet:
        return replace(self, samples=frame.points(self.samples))

    def wording(self) -> Wording:
        return Wording(
            "mean {} over the samples",
            f"if the future repeats the {counted(len(self.samples), 'sample')}",
            "This model trusts its samples, so the worst case is the samples themselves.",
        )

    def dual(self, inside: Callable[[], Floats]) -> Dual:
        return replace(Dual.around_samples(self.samples, self.weights), reaches_support=False)

    def worst_case(self, dual: Dual, margins: Sequence[Atoms]) -> Distribution:
        return Distribution(dual.centres[dual.weights > 0], dual.weights[dual.weights > 0])

    def excess(self, distribution: Distribution, backend: Backend) -> float:
        own = self.worst_case(Dual.around_samples(self.samples, self.weights), ())
        if own.points.shape == distribution.points.shape:
            # The same points in the same order need no transport problem.
            moved = np.abs(own.points - distribution.points).max(initial=0.0)
            direct = moved + 2 * np.abs(own.probabilities - distribution.probabilities).sum()
            if direct < 1e-9:
                return float(direct)
        return distance(own, distribution, np.ones(self.samples.shape[1]), np.inf, backend)
