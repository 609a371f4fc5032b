"""The empirical distribution of the samples, which makes the problem a stochastic program."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats, Sparse
from dro_spec.core.display import counted
from dro_spec.model.ambiguity.dual import Dual
from dro_spec.model.ambiguity.interface import SAMPLE_KEYS, AmbiguitySet, Frame, Wording
from dro_spec.model.ambiguity.worst_case import Atoms, Distribution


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

    def worst_case(self, dual: Dual, marginals: Sequence[Atoms]) -> Distribution:
        (kept,) = dual.weights.nonzero()
        sources = Sparse((len(dual.weights), len(kept)), kept, np.arange(len(kept)), dual.weights[kept])
        return Distribution(dual.centres[kept], dual.weights[kept], sources)
