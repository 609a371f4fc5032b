"""Every distribution on the support, which makes the problem a two-stage robust one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.model.ambiguity.dual import Dual
from dro_spec.model.ambiguity.interface import AmbiguitySet, Frame, Wording


@dataclass(frozen=True, eq=False, kw_only=True)
class Robust(AmbiguitySet):
    kind = "robust"

    def hashed(self) -> Iterator[object]:
        yield from (None, None, None, None)

    def scaled(self, frame: Frame) -> AmbiguitySet:
        return self

    def wording(self) -> Wording:
        return Wording(
            "{} at the worst point of the support",
            "whichever possible outcome occurs",
            "This is the possible outcome that hurts the plan most.",
            averages=False,
        )

    def dual(self, inside: Callable[[], Floats]) -> Dual:
        """There is no penalty, so any point of the support serves as the centre."""
        return Dual(inside()[None], np.ones(1))
