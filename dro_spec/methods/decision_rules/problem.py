"""The input and output of the program for a sparse decision rule."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dro_spec.arrays import Flags, Floats, Sparse
from dro_spec.certificate import FeasibleRule
from dro_spec.core.tuning import bounds as tuning
from dro_spec.methods.decision_rules.moves import Moves
from dro_spec.model.ambiguity import Dual
from dro_spec.model.recourse import Recourse
from dro_spec.solvers.diagnosis import System


@dataclass(eq=False)
class Pattern:
    chosen: Flags  # variables × terms: the coefficients that the rule may use
    enforced: Flags  # the constraints in the program; the others are tested afterwards


@dataclass(frozen=True, eq=False)
class RuleProblem:
    """Everything but the pattern. Equal bounds fix a first-stage variable or a price."""

    first_stage: System
    first_cost: Floats  # affine
    integer: Flags
    recourse: Recourse
    moves: Moves
    dual: Dual
    centre: Floats
    prices: tuple[Floats, Floats]  # their lower and upper bounds
    every_move: bool = False  # a move that keeps every reaction feasible gets terms too, for what it can save

    @staticmethod
    def at(decision: Floats, prices: Floats, recourse: Recourse, moves: Moves, dual: Dual) -> RuleProblem:
        """Fix the decision and the prices, and leave the decision's cost out. The centre is the anchor."""
        size, none = len(decision), np.zeros(0)
        fixed = System(Sparse.of((0, size)), none, none > 0, decision, decision)
        cost, integer = np.zeros(1 + size), np.zeros(size, bool)
        return RuleProblem(fixed, cost, integer, recourse, moves, dual, moves.anchor, (prices, prices))

    @cached_property
    def terms(self) -> Sparse:
        return self.moves.terms(self.moves.tightening(self.recourse) | self.every_move)

    @cached_property
    def side(self) -> Floats:
        """1 for a variable measured from its lower bound, −1 from its upper bound, and 0 for a free one."""
        lower, upper = np.abs([self.recourse.lower, self.recourse.upper]) < tuning.FAR_BOUND
        return np.where(lower, 1.0, -1.0 * upper)

    @cached_property
    def origin(self) -> Floats:
        """The bound from which each variable is measured."""
        return np.where(self.side > 0, self.recourse.lower, np.where(self.side < 0, self.recourse.upper, 0.0))

    @cached_property
    def allowed(self) -> Flags:
        """Variables × terms. A free variable needs only the constant and the share of each move."""
        terms, number = self.terms, np.arange(self.terms.shape[0])
        varies = np.bincount(terms.rows, terms.columns > 0, len(number)) > 0
        return (varies | (number == 0)) & ((self.side != 0)[:, None] | (number <= len(self.moves)))


@dataclass(frozen=True, eq=False)
class Fitted:
    first_stage: Floats
    prices: Floats
    rule: FeasibleRule
    objective: float
    feasible: bool  # it violates none of the enforced constraints
    used: Flags  # variables × terms
    reached: Flags  # rows × uncertain values: the row's slack may depend on the value
    gains: Floats  # the negated reduced cost of each term
