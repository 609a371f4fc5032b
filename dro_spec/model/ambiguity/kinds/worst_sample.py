"""Every distribution on the samples, so that the objective is that of the worst sample."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dro_spec.arrays import Floats, unique_rows
from dro_spec.core.display import counted
from dro_spec.model.ambiguity.conditions import Conditions
from dro_spec.model.ambiguity.interface import SAMPLE_KEYS, AmbiguitySet, Key, Wording


@dataclass(frozen=True, eq=False, kw_only=True)
class WorstSample(AmbiguitySet):
    kind = "worst_sample"
    keys: ClassVar[Mapping[str, Key]] = {"samples": SAMPLE_KEYS["samples"]}
    sample_only = True

    samples: Floats
    weights: Floats

    def hashed(self) -> Iterator[object]:
        yield self.samples

    def wording(self) -> Wording:
        return Wording(
            "{} in the worst of the samples",
            f"in each of the {counted(len(self.samples), 'sample')}",
            "These are the samples that hurt the plan most.",
            averages=False,
        )

    def conditions(self, size: int) -> Conditions:
        return Conditions(self.samples[:1], np.ones(1), listed=unique_rows(self.samples)[0])
