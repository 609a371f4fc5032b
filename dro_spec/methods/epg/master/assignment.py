"""What branching gives the rounds: values for the integers, and a lower bound with the cuts that prove it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from dro_spec.arrays import Floats
from dro_spec.core.deadline import Deadline
from dro_spec.methods.epg.master.cuts import Cut


class BoundingCuts(Protocol):
    def all_cuts(self) -> Sequence[Cut]:
        """The integer master over these has an optimum of at least the bound."""

    def cuts_at(self, integers: Floats, deadline: Deadline) -> Sequence[Cut]:
        """With these, the linear master reaches the bound when its integers are fixed at these values."""


@dataclass(frozen=True, eq=False)
class ListedCuts:
    cuts: Sequence[Cut]

    def all_cuts(self) -> Sequence[Cut]:
        return self.cuts

    def cuts_at(self, integers: Floats, deadline: Deadline) -> Sequence[Cut]:
        return ()


NO_CUTS = ListedCuts(())


@dataclass(frozen=True, eq=False)
class Assignment:
    integers: Floats
    bound: float = -math.inf  # on the optimum
    proof: BoundingCuts = NO_CUTS
    point: Floats | None = None  # the first stage and prices, if they are better than the linear master's
    loose: bool = False  # it may be far from the integer master's optimum
    exact: bool = False  # its point was chosen with all scenarios in view, so more cuts would not improve it
