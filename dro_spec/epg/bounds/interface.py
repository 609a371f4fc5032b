"""What a bound declares, and what it returns."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

from dro_spec.arrays import Floats
from dro_spec.epg.decomposition import Decomposition
from dro_spec.epg.master.cuts import Cut
from dro_spec.epg.subproblem.part import Part
from dro_spec.settings import Settings


@dataclass(frozen=True, eq=False)
class Offer:
    """A decision that is proven to cost at most `upper`, and cuts found on the way."""

    first_stage: Floats
    upper: float = math.inf
    cuts: list[Cut] = field(default_factory=list)


class Bound(ABC):
    # It finds the optimum with the integers relaxed, and so can replace the rounds. Any other bound only
    # stands in for a proof.
    exact = False

    def __init__(self, problem: Decomposition, parts: Sequence[Part], settings: Settings) -> None:
        self.problem, self.parts, self.settings = problem, parts, settings

    @abstractmethod
    def applies(self) -> bool: ...

    @abstractmethod
    def expected_work(self) -> float: ...

    @abstractmethod
    def find(self) -> Offer | None: ...
