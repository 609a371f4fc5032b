"""The best lower and upper bounds so far, and the incumbent decision."""

from __future__ import annotations

import math

from dro_spec.arrays import Floats
from dro_spec.certificate import ProofMethod, UpperBoundProof
from dro_spec.methods.settings import Settings

SAMPLES = ProofMethod("samples", "the best reaction at every sample")
PIECES = ProofMethod("list", "a list of all the linear pieces of the second stage's cost")


class BestBounds:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.lower, self.upper = -math.inf, math.inf
        self.incumbent: Floats | None = None  # the decision that is proven to achieve `upper`
        self.upper_proof: UpperBoundProof | None = None  # what that rests on

    @property
    def closed(self) -> bool:
        gap = self.upper - self.lower
        return math.isfinite(gap) and gap <= self._settings.allowance(self.lower, self.upper)

    @property
    def allowance(self) -> float:
        """How far above the lower bound a decision may cost and be optimal."""
        return self._settings.allowance(self.lower, self.lower)

    def raise_lower(self, bound: float) -> None:
        self.lower = max(self.lower, bound)

    def improve_upper(
        self, first_stage: Floats, upper: float, upper_proof: UpperBoundProof | None = None
    ) -> None:
        if upper < self.upper:
            self.incumbent, self.upper, self.upper_proof = first_stage, upper, upper_proof
