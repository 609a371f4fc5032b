"""What a bound declares, and what it returns."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

from dro_spec.arrays import Floats
from dro_spec.certificate import UpperBoundProof
from dro_spec.core.deadline import Deadline
from dro_spec.methods.epg.decomposition import Decomposition
from dro_spec.methods.epg.master.cuts import Cut
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.methods.settings import Settings


@dataclass(frozen=True, eq=False)
class SearchState:
    """The most promising candidate so far, as something to start from."""

    first_stage: Floats
    prices: Floats
    admissible: bool  # False while integer variables are relaxed
    estimate: float  # what it costs at least
    points: Floats  # of the master's worst case, the heaviest first


@dataclass(frozen=True, eq=False)
class BoundResult:
    """A decision that is proven to cost at most `upper`, and cuts found on the way."""

    first_stage: Floats
    upper: float = math.inf
    cuts: list[Cut] = field(default_factory=list)
    upper_proof: UpperBoundProof | None = None


class Bound(ABC):
    """It is asked again and again, and may remember what it has done."""

    # It finds the optimum with the integers relaxed, and so can replace the rounds. Any other bound only
    # stands in for a proof. That may run on another thread, and so must leave the parts alone.
    exact = False
    wants_a_good_decision = False  # it is costly, and no better than the candidate that it is given
    doing = "looking for a guarantee"

    def __init__(self, problem: Decomposition, parts: Sequence[Part], settings: Settings) -> None:
        self.problem, self.parts, self.settings = problem, parts, settings

    @property
    def handicap(self) -> float:
        """How many times its work counts when bounds take turns."""
        return 1.0

    @abstractmethod
    def applies(self) -> bool: ...

    @abstractmethod
    def expected_work(self, search_state: SearchState) -> float:
        """Of its next step; infinite while it has none to take."""

    @abstractmethod
    def find(self, search_state: SearchState, deadline: Deadline) -> BoundResult | None: ...
