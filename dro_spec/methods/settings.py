"""What every method is told about a run."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from dro_spec.certificate.gap import allowed_gap
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import GAP_FLOOR
from dro_spec.model import Round
from dro_spec.solvers import Backend


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


# A name, a way to build the state of that name, and what to do with the state.
WorkerTask = tuple[str, Callable[[], Any], Callable[[Any, Deadline], Any]]


class Cluster(Protocol):
    """Other processes, which keep what they have built for a task and use it for the next of that name."""

    @property
    def threads(self) -> int: ...

    def run(self, tasks: Sequence[WorkerTask], deadline: Deadline) -> list[Any]:
        """Raises Stopped."""


@dataclass
class Cores:
    taken: Callable[[], bool] = lambda: False  # one of them, by work beside the search


@dataclass(frozen=True)
class Settings:
    backend: Backend
    deadline: Deadline = field(default_factory=Deadline)
    gap: float = 1e-6
    oracle: str = "auto"
    threads: int = 1
    on_round: Callable[[Round], None] = lambda _: None
    constant: float = 0.0  # the objective's, which the form leaves out, in the form's units
    structure: bool = True  # `auto` may rely on one that it recognises
    cluster: Cluster | None = None
    cores: Cores = field(default_factory=Cores)

    @property
    def silent(self) -> Settings:
        """For a solve within a solve, whose rounds are not the user's."""
        return replace(self, on_round=lambda _: None)

    def scaled(self, unit: float, constant: float) -> Settings:
        """For a method that measures costs in this unit, and leaves out this constant."""
        return replace(self._reporting(lambda bound: bound * unit), constant=constant / unit)

    def shifted(self, shift: float) -> Settings:
        return self._reporting(lambda bound: bound + shift)

    def _reporting(self, convert: Callable[[float], float]) -> Settings:
        def on_round(state: Round) -> None:
            self.on_round(
                replace(state, lower_bound=convert(state.lower_bound), upper_bound=convert(state.upper_bound))
            )

        return replace(self, on_round=on_round)

    def free_threads(self) -> int:
        return max(1, self.threads - self.cores.taken())

    @property
    def usable_threads(self) -> int:
        """For solving several programs at once."""
        return self.threads if self.backend.concurrent else 1

    @property
    def alone(self) -> Settings:
        """For work beside the main search."""
        return replace(self, threads=1, cluster=None)

    def allowance(self, lower: float, upper: float) -> float:
        """How far apart two finite bounds of a scaled problem may be when the search stops."""
        return max(allowed_gap(self.gap, lower, upper, self.constant), GAP_FLOOR)
