"""Vertices and rays of the dual of a recourse problem.

A recourse has *terms*: the right-hand side of each row, then the objective's offset, then the constant 1. A
dual has a weight for each. The terms weighted by a vertex give a Benders optimality cut, which is a piece of
the value function. Weighted by a ray they give a feasibility cut, which must not be positive.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from dro_spec.arrays import Flags, Floats
from dro_spec.core.tolerances import DUAL_BITS, DUAL_NOISE
from dro_spec.core.tuning import model as tuning

EXTRA_TERMS = 2


def right_hand_sides(terms: Floats) -> Floats:
    return terms[:-EXTRA_TERMS]


class Duals:
    """Vertices and rays, stored as the rows of one array so that weighting terms is a single product."""

    __slots__ = ("array",)

    def __init__(self, array: Floats) -> None:
        self.array = array

    @staticmethod
    def of(multipliers: Floats, is_vertex: Floats, from_bounds: Floats) -> Duals:
        """`from_bounds` is what the bounds of the second-stage variables contribute."""
        return Duals(np.concatenate([multipliers, is_vertex[:, None], from_bounds[:, None]], axis=1))

    @staticmethod
    def none(rows: int) -> Duals:
        return Duals(np.zeros((0, rows + EXTRA_TERMS)))

    @staticmethod
    def join(several: Iterable[Duals]) -> Duals:
        return Duals(np.concatenate([duals.array for duals in several]))

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, chosen: Any) -> Duals:
        return Duals(self.array[chosen])

    def __setitem__(self, chosen: Any, duals: Duals) -> None:
        self.array[chosen] = duals.array

    @property
    def multipliers(self) -> Floats:
        """The multipliers of the recourse's rows."""
        return self.array[..., :-EXTRA_TERMS]

    @property
    def is_vertex(self) -> Flags:
        return self.array[..., -EXTRA_TERMS] > 0

    def functions(self, terms: Floats) -> Floats:
        """Return each dual's affine function of ξ, given the terms at a decision."""
        if self.array.size < tuning.DENSE_DUAL_CELLS or terms.ndim != 2:
            return self.array @ terms
        # In a large recourse, few rows depend on ξ.
        moving = np.flatnonzero(terms[:, 1:].any(axis=1))
        return np.concatenate(
            [self.array @ terms[:, :1], self.array[..., moving] @ terms[moving, 1:]], axis=-1
        )

    def identities(self) -> list[bytes]:
        """Return keys that are usually equal for duals that differ only by rounding."""
        weights = self.array[:, :-1]
        digits, exponents = np.frexp(weights * (np.abs(weights) > DUAL_NOISE))
        rounded = np.ascontiguousarray(np.ldexp(np.rint(digits * 2.0**DUAL_BITS), exponents) + 0.0)
        return rounded.view(f"V{8 * rounded.shape[1]}").ravel().tolist()
