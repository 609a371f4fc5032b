"""The answer to a solve, in the user's names, units and sense."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

from dro_spec.arrays import Floats
from dro_spec.model import Round
from dro_spec.policy import Policy


@dataclass(frozen=True, eq=False)
class WorstCase:
    names: tuple[str, ...]
    points: Floats
    probabilities: Floats


@dataclass(frozen=True, eq=False)
class Result:
    """The attributes are the keys of `solve --json`, plus `rounds`. What is not known is None."""

    status: Literal["optimal", "limit", "approximate", "infeasible", "unbounded"]
    method: str
    backend: str
    objective: float | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None
    gap: float | None = None
    first_stage: dict[str, float] | None = None
    objective_pieces: int | None = None
    worst_case: WorstCase | None = None
    policy: Policy | None = None
    seconds: dict[str, float] = field(default_factory=lambda: {"solve": 0.0, "policy": 0.0})
    rounds: tuple[Round, ...] = ()

    def to_dict(self, policy_path: str | None = None) -> dict[str, Any]:
        """The object that `solve --json` prints. `policy` is None unless it was written to `policy_path`."""
        worst_case = self.worst_case and {
            "names": list(self.worst_case.names),
            "points": self.worst_case.points.tolist(),
            "probabilities": self.worst_case.probabilities.tolist(),
        }
        policy = None
        if self.policy is not None and policy_path is not None:
            policy = {"path": policy_path, "pieces": self.policy.pieces, "complete": self.policy.complete}
        return {
            "status": self.status,
            "objective": self.objective,
            "lower_bound": self.lower_bound,
            "upper_bound": self.upper_bound,
            "gap": self.gap,
            "first_stage": self.first_stage,
            "objective_pieces": self.objective_pieces,
            "worst_case": worst_case,
            "policy": policy,
            "seconds": dict(self.seconds),
            "method": self.method,
            "backend": self.backend,
        }
