"""The matrix form that every problem compiles to.

    optimise   c'x + c0 + worst E[ best { (b + b_xi'ξ)'y + (1, ξ)' offset (1, x) :
                                          (B + B_xi ξ) x + (C + C_xi ξ) y ≥ Wξ + w } ]
    subject to Ax ≥ a,   Ξ = { ξ : Hξ ≤ h }

with bounds on x, y and ξ, and any row an equality where its flag says so.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from dro_spec.ambiguity import AmbiguitySet, Dual
from dro_spec.arrays import Flags, Floats, Sparse, Tensor
from dro_spec.polytope import Polytope
from dro_spec.solvers import Backend


@dataclass(frozen=True, eq=False)
class Variables:
    """Flat names and bounds; a missing bound is infinite."""

    names: tuple[str, ...]
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True, eq=False)
class Rows:
    """Flat names of constraints, such as `cover[z1]`. The links of a chained comparison share a name."""

    names: tuple[str, ...]
    equality: Flags

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True, eq=False)
class Support:
    variables: Variables
    rows: Rows
    H: Sparse
    h: Floats

    def polytope(self) -> Polytope:
        """For a support with finite bounds."""
        return Polytope(
            self.variables.lower, self.variables.upper, self.H.dense(), self.h, self.rows.equality
        )


@dataclass(frozen=True, eq=False)
class MatrixForm:
    """Objective coefficients are in the problem's own sense: nothing is negated for `max`."""

    name: str
    description: str
    sense: Literal["min", "max"]

    first_stage: Variables
    integer: Flags
    c: Floats
    c0: float
    first_rows: Rows
    A: Sparse
    a: Floats

    support: Support
    ambiguity: AmbiguitySet

    second_stage: Variables
    b: Floats
    second_rows: Rows
    B: Sparse
    C: Sparse
    W: Sparse
    w: Floats

    B_xi: Tensor  # rows × uncertain × first stage
    C_xi: Tensor  # rows × uncertain × second stage
    b_xi: Sparse  # uncertain × second stage
    offset: Sparse  # (1 + uncertain) × (1 + first stage): second-stage objective terms without y

    def dual(self, backend: Backend) -> Dual:
        """That of the ambiguity set, for a scaled form."""
        return self.ambiguity.dual(lambda: self.support.polytope().inner_point(backend))

    @cached_property
    def first_cost(self) -> Floats:
        """Affine in the first stage, with the second-stage terms that involve nothing else."""
        return np.append(self.c0, self.c) + self.offset.take(rows=np.zeros(1, int)).dense()[0]

    def with_costs_times(self, factor: float) -> MatrixForm:
        return replace(
            self,
            c=self.c * factor,
            c0=self.c0 * factor,
            b=self.b * factor,
            b_xi=replace(self.b_xi, values=self.b_xi.values * factor),
            offset=replace(self.offset, values=self.offset.values * factor),
        )

    def with_decision(self, decision: Floats, play: float = 0.0) -> MatrixForm:
        """Held to within `play` of itself. It meets its rows, which are dropped so that rounding cannot break
        them."""
        room = play * np.abs(decision)
        return replace(
            self,
            first_stage=Variables(self.first_stage.names, decision - room, decision + room),
            integer=np.zeros(len(decision), bool),
            first_rows=Rows((), np.zeros(0, bool)),
            A=Sparse.of((0, len(decision))),
            a=np.zeros(0),
        )
