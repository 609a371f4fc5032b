"""What every method is told about a run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from dro_spec.deadline import Deadline
from dro_spec.model import Round
from dro_spec.solvers import Backend
from dro_spec.tolerances import FINEST_GAP, GAP_FLOOR


def relative_gap(lower: float, upper: float) -> float:
    """The gap between two finite bounds of a scaled problem."""
    return max(upper - lower, 0.0) / max(abs(lower), abs(upper), GAP_FLOOR)


@dataclass(frozen=True)
class Settings:
    backend: Backend
    deadline: Deadline = field(default_factory=Deadline)
    gap: float = 1e-6
    oracle: str = "auto"
    threads: int = 1
    on_round: Callable[[Round], None] = lambda _: None

    @property
    def silent(self) -> Settings:
        """For a solve within a solve, whose rounds are not the user's."""
        return replace(self, on_round=lambda _: None)

    def allowance(self, lower: float, upper: float) -> float:
        """How far apart two finite bounds of a scaled problem may be when the run stops."""
        return max(self.gap, FINEST_GAP) * max(abs(lower), abs(upper), GAP_FLOOR)
