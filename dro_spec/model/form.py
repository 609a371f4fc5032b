"""The matrix form that every problem compiles to.

    optimise   c'x + c0 + worst E[ best { (b + b_xi'ξ)'y + (1, ξ)' offset (1, x) :
                                          (B + B_xi ξ) x + (C + C_xi ξ) y ≥ Wξ + w } ]
    subject to Ax ≥ a,   Ξ = { ξ : Hξ ≤ h }

with bounds on x, y and ξ, and any row an equality where its flag says so.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from dro_spec.arrays import Flags, Floats, Sparse, Tensor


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


@dataclass(frozen=True, eq=False)
class AmbiguitySet:
    """The data of one kind; what the kind does not use is None.

    A MAD set that came from samples keeps them, for reports and for ordering the policy's pieces.
    """

    kind: Literal["mad", "wasserstein", "empirical", "robust"]
    mean: Floats | None = None
    deviation: Floats | None = None
    samples: Floats | None = None
    weights: Floats | None = None  # present with samples; non-negative, and sums to one
    radius: float | None = None
    norm: float | None = None  # 1, 2 or math.inf
    # Set by scaling, never by a file: the distance between two points is ‖metric × difference‖.
    metric: Floats | None = None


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
