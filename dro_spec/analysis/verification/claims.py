"""A policy's claims, restated in the reduced units in which they can be compared with one tolerance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.epg.decomposition import Decomposition, decompose
from dro_spec.policy import Policy
from dro_spec.reductions import Reduced
from dro_spec.settings import Settings
from dro_spec.tolerances import GAP_FLOOR

TOLERANCE = 1e-7
# A false ray of any length cuts off decisions, so its fault must be below what the solvers would enforce.
RAY_STRICTNESS = 100


class Fault(Exception):
    """A claim that does not hold."""


def require(condition: bool | np.bool_, complaint: str) -> None:
    if not condition:
        raise Fault(complaint)


def same(first: Floats, second: Floats, tolerance: float = TOLERANCE) -> bool:
    """Whether affine functions agree, each relative to its own size."""
    if first.shape != second.shape:
        return False
    size = 1 + np.abs(second).max(axis=-1, keepdims=True, initial=0.0)
    return bool((np.abs(first - second) <= tolerance * size).all())


@dataclass(frozen=True, eq=False)
class Claims:
    reduced: Reduced
    policy: Policy
    settings: Settings

    @cached_property
    def layout(self) -> Decomposition:
        return decompose(self.reduced.form, self.settings.backend, most_groups=None)

    @cached_property
    def first_stage(self) -> Floats:
        names = self.reduced.form.first_stage.names
        return np.array([self.policy.first_stage[name] for name in names]) / self.reduced.units.first_stage

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """For the minimisation: what no decision can beat, and what this one achieves."""
        certificate, cost = self.policy.certificate, self.reduced.units.cost
        proven, achieved = (certificate.lower_bound, certificate.upper_bound)[:: 1 if cost > 0 else -1]
        return -np.inf if proven is None else proven / cost, np.inf if achieved is None else achieved / cost

    def slack(self, bound: float) -> float:
        return 3 * TOLERANCE * max(abs(bound), 10 * GAP_FLOOR)

    def shown(self, bound: float) -> str:
        return f"{bound * self.reduced.units.cost + 0.0:.9g}"
