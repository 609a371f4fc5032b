"""The answer to a solve, in the user's names, units and sense."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.display import Cell, Displayed, Summary, Table, counted, number, percent
from dro_spec.model import Round
from dro_spec.policy import Policy

# "failed" marks a row of a sweep; a single solve raises instead.
Status = Literal["optimal", "limit", "approximate", "infeasible", "unbounded", "failed"]
Stop = Literal["time", "interrupt", "proof"]  # the last: no oracle could go on

_MOST_DECISIONS = 20
_MOST_UNCERTAIN = 12
_MOST_SCENARIOS = 5


@dataclass(frozen=True, eq=False)
class WorstCase:
    names: tuple[str, ...]
    points: Floats
    probabilities: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Result(Displayed):
    """The attributes are the keys of `solve --json`, plus `rounds`. What is not known is None."""

    status: Status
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
    _stopped_by: Stop | None = None
    _grounds: tuple[str, ...] = ()  # of the objective, in words

    def to_dict(self, policy_path: str | None = None) -> dict[str, Any]:
        """The object that `solve --json` prints. `policy` is None unless it was written to `policy_path`."""
        worst_case = self.worst_case and {
            "names": list(self.worst_case.names),
            "points": self.worst_case.points.tolist(),
            "probabilities": self.worst_case.probabilities.tolist(),
        }
        policy = None
        if self.policy is not None and policy_path is not None:
            policy = {
                "path": policy_path,
                "pieces": self.policy.pieces,
                "complete": self.policy.complete,
                "coverage": self.policy.coverage,
            }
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

    def summary(self) -> Summary:
        if self.status in ("infeasible", "unbounded", "failed"):
            return Summary(self.status)
        parts: list[Table | str] = [Table(self._facts())]
        if self.first_stage:
            title = "Candidate decision, unproven" if self.objective is None else "Decision"
            parts.append(_decision_table(self.first_stage, title))
        if self.worst_case is not None and self.worst_case.names:
            title = "Worst case found so far" if self.status == "limit" else "Worst case"
            parts.append(_worst_case_table(self.worst_case, title))
        return Summary(self._headline(), parts)

    def _headline(self) -> str:
        objective = number(self.objective)
        if self.status == "optimal":
            return f"optimal, objective {objective}"
        if self.objective is None:
            return "stopped early, before the objective of any decision was proven"
        if self.status == "approximate":
            return f"approximate: the {self.method} rule achieves {objective}, and the optimum may be better"
        return f"stopped early: this decision achieves {objective}, and is not proven optimal"

    def _facts(self) -> list[tuple[str, str]]:
        lower, upper = number(self.lower_bound), number(self.upper_bound)
        if self.lower_bound is None:
            bounds = "no bound yet" if self.upper_bound is None else f"at most {upper}"
        elif self.upper_bound is None:
            bounds = f"at least {lower}"
        else:
            bounds = f"between {lower} and {upper} (gap {percent(self.gap)})"
        work = f"{self.method} on {self.backend}, {self.seconds['solve']:.2f} s"
        if self.objective_pieces is not None:
            work += f", {counted(self.objective_pieces, 'objective piece')}"
        facts = [("Optimum", bounds), ("Method", work)]
        if self._grounds:
            facts.append(("Proof", f"by {'; and by '.join(self._grounds)}"))
        if self.policy is not None:
            facts.append(("Policy", f"{self.policy._extent}, {self.seconds['policy']:.2f} s"))
        return facts


def result_from_dict(content: dict[str, Any]) -> Result:
    """The inverse of `to_dict`, without the policy and the rounds."""
    worst = content["worst_case"]
    worst_case = worst and WorstCase(
        tuple(worst["names"]), np.array(worst["points"], float), np.array(worst["probabilities"], float)
    )
    return Result(**{**content, "worst_case": worst_case, "policy": None})


def _decision_table(decision: dict[str, float], title: str) -> Table:
    if len(decision) <= _MOST_DECISIONS:
        return Table(list(decision.items()), title=title)
    active = [name for name, value in decision.items() if value != 0]
    largest = set(sorted(active, key=lambda name: -abs(decision[name]))[:_MOST_DECISIONS])
    notes = []
    if len(active) > len(largest):
        notes.append(f"{len(active) - len(largest):,} smaller values are not shown")
    if len(decision) > len(active):
        notes.append(f"{len(decision) - len(active):,} are zero")
    return Table(
        [(name, decision[name]) for name in active if name in largest],
        title=f"{title} ({counted(len(decision), 'value')})",
        note=f"{', and '.join(notes)}; the JSON result has them all",
    )


def _worst_case_table(worst: WorstCase, title: str) -> Table:
    """A column for each scenario, since names are long and scenarios few."""
    heaviest = np.argsort(-worst.probabilities, kind="stable")[:_MOST_SCENARIOS]
    points = worst.points[heaviest]
    varying = np.sort(np.argsort(-np.ptp(points, axis=0), kind="stable")[:_MOST_UNCERTAIN])
    rows: list[list[Cell]] = [["probability", *map(percent, worst.probabilities[heaviest])]]
    rows += [[worst.names[place], *points[:, place].tolist()] for place in varying]
    title += f" ({counted(len(worst.points), 'scenario')}"
    title += f", the heaviest {len(heaviest)} shown)" if len(heaviest) < len(worst.points) else ")"
    hidden = len(worst.names) - len(varying)
    return Table(
        rows, title=title, note=f"and {hidden:,} more that vary no more than these" if hidden else ""
    )
