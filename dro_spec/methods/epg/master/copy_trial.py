"""Finds out by trial whether the solver's integer master should have copies of the recourse.

Over dual cuts alone it branches far more quickly. But where integers switch big Ms, such a cut says next to
nothing of other decisions, and a single copy does more than hundreds of them.
"""

from __future__ import annotations

import math

from dro_spec.core.logs import logger
from dro_spec.core.tuning import search as tuning

log = logger(__name__)


class CopyTrial:
    def __init__(self) -> None:
        self.wanted = self._decided = False
        self._bounds: list[float] = []

    def note(self, lower: float, best: float) -> None:
        """After each solve: the lower bound, and the least that separation found a decision to cost."""
        self._bounds.append(lower)
        solves = tuning.SOLVES_WITH_COPIES if self.wanted else tuning.SOLVES_WITH_CUTS
        if self._decided or len(self._bounds) <= solves:
            return
        before = self._bounds[-1 - solves]
        rise, gap = lower - before, best - before
        if self.wanted:
            self.wanted, self._decided = math.isinf(gap) or rise >= tuning.GAIN_OF_COPIES * gap, True
            if not self.wanted:
                log.info("The integer master drops its copies, because they did not close much of the gap.")
        elif rise < tuning.GAIN_OF_CUTS * gap:
            log.info("The integer master tries copies, because dual cuts raise its bound too slowly.")
            self.wanted, self._bounds = True, [lower]
