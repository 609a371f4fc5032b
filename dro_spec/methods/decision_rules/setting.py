"""What a sparse rule is fitted to, which terms it has, and what a fit gives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dro_spec.arrays import Flags, Floats, Sparse
from dro_spec.certificate import FeasibleRule
from dro_spec.methods.decision_rules.moves import Moves
from dro_spec.model.ambiguity import Dual
from dro_spec.model.recourse import Recourse
from dro_spec.solvers.diagnosis import System

_FAR = 1e4  # measuring a variable from a bound beyond this would lose digits


@dataclass(eq=False)
class Pattern:
    chosen: Flags  # variables × terms
    enforced: Flags  # limits; the others are only tested afterwards


@dataclass(frozen=True, eq=False)
class FirstStage:
    system: System
    cost: Floats  # affine
    integer: Flags

    @staticmethod
    def fixed(decision: Floats) -> FirstStage:
        """Its cost is left out."""
        size, none = len(decision), np.zeros(0)
        system = System(Sparse.of((0, size)), none, none > 0, decision, decision)
        return FirstStage(system, np.zeros(1 + size), np.zeros(size, bool))


@dataclass(frozen=True, eq=False)
class Setting:
    """All but the pattern. First-stage variables and prices whose bounds meet are fixed."""

    first: FirstStage
    recourse: Recourse
    moves: Moves
    every_move: bool  # one that leaves every reaction feasible deserves terms too, for what it can save
    dual: Dual
    centre: Floats
    prices: tuple[Floats, Floats]  # lower and upper
    shares: Floats  # of the price of distance that each value is charged

    @cached_property
    def terms(self) -> Sparse:
        return self.moves.terms(self.moves.tightening(self.recourse) | self.every_move)

    @cached_property
    def side(self) -> Floats:
        """1 for a variable that is measured up from its lower bound, −1 for one down from its upper bound,
        else 0."""
        return np.where(np.abs(self.recourse.lower) < _FAR, 1.0, -1.0 * (np.abs(self.recourse.upper) < _FAR))

    @cached_property
    def resting(self) -> Floats:
        return np.where(self.side > 0, self.recourse.lower, np.where(self.side < 0, self.recourse.upper, 0.0))

    @cached_property
    def allowed(self) -> Flags:
        """Variables × terms. One without a bound needs only the constant and the shares."""
        terms, number = self.terms, np.arange(self.terms.shape[0])
        varies = np.bincount(terms.rows, terms.columns > 0, len(number)) > 0
        return (varies | (number == 0)) & ((self.side != 0)[:, None] | (number <= len(self.moves)))


@dataclass(frozen=True, eq=False)
class Fitted:
    first_stage: Floats
    prices: Floats
    rule: FeasibleRule
    objective: float
    feasible: bool  # it misses none of the enforced limits
    used: Flags  # variables × terms
    reached: Flags  # rows × uncertain values: the row's slack may depend on the value
    gains: Floats  # the rate at which each term would lower the objective; negative where it would raise it
