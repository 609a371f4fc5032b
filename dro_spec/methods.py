"""Runs a method by name on a reduced problem, and builds the policy of its decision."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from dro_spec.arrays import Floats
from dro_spec.baselines.ccg import ColumnAndConstraint
from dro_spec.baselines.paper import AsPrinted, AuditedPolicy
from dro_spec.baselines.scenario_dual import ScenarioDual
from dro_spec.deadline import Deadline
from dro_spec.epg.policy.assembly import build_policy
from dro_spec.epg.policy.pieces import BlockPolicy
from dro_spec.epg.search.certify import Certified, certify
from dro_spec.epg.search.memory import Memory
from dro_spec.epg.search.variant import Variant
from dro_spec.errors import InfeasibleError, UnboundedError
from dro_spec.model import Outcome
from dro_spec.policy import Policy
from dro_spec.reductions import Reduced
from dro_spec.settings import Settings

_VARIANTS: dict[str, type[Variant]] = {
    "epg": Variant,
    "ccg": ColumnAndConstraint,
    "scenario-dual": ScenarioDual,
}
METHODS = (*_VARIANTS, "full-vertex", "affine", "lifted")

# Without `max_pieces`, a policy stops at this many pieces or this much work, whichever comes first.
DEFAULT_PIECES = 10_000
_DEFAULT_WORK = 5.0
# A run that was stopped still gets the pieces of its samples and worst case, if they take no longer.
_GRACE = 0.25


@dataclass(frozen=True, eq=False)
class Run:
    reduced: Reduced
    settings: Settings
    method: str
    printed: bool  # the paper's algorithms as printed

    def solve(self, memory: Memory | None, start_at: Floats | None) -> tuple[Outcome, Certified | None]:
        """The outcome, and the evidence for it where the method yields any."""
        if self.method in _VARIANTS:
            variant = AsPrinted if self.printed else _VARIANTS[self.method]
            settings = self.settings
            if self.printed and settings.oracle == "auto" and settings.backend.solves_bilinear:
                settings = replace(settings, oracle="bilinear")
            certified = certify(self.reduced, settings, variant, memory=memory, start_at=start_at)
            return certified.outcome, certified if variant.cuts_are_evidence else None
        try:
            if self.method == "full-vertex":
                from dro_spec.baselines.full_vertex import solve_full_vertex

                return solve_full_vertex(self.reduced.form, self.settings), None
            return self._rule("affine" if self.method == "affine" else "lifted"), None
        except KeyboardInterrupt:
            return Outcome("limit"), None
        except (InfeasibleError, UnboundedError):
            # EPG raises the same error with its cause, unless only the rule is at fault.
            certify(self.reduced, self.settings.silent)
            raise

    def _rule(self, kind: Literal["affine", "lifted"]) -> Outcome:
        from dro_spec.decision_rules import best_rule

        rule = best_rule(self.reduced.form, self.settings, kind)
        if rule is None:
            raise InfeasibleError(
                f"no {kind} rule is feasible on all of the support; the default method needs none"
            )
        lower = certify(self.reduced, self.settings.silent, prove=False).outcome.lower_bound
        return replace(rule, lower_bound=min(lower, rule.upper_bound))

    def policy(
        self,
        outcome: Outcome,
        certified: Certified | None,
        max_pieces: int | None,
        on_progress: Callable[[int], None],
    ) -> Policy | None:
        """None unless the decision is proven to have a recourse, and the method is exact."""
        if outcome.status == "approximate" or math.isinf(outcome.upper_bound) or outcome.worst_case is None:
            return None
        seconds = _GRACE if outcome.status == "limit" else max(self.settings.deadline.remaining, _GRACE)
        deadline = Deadline(seconds, _DEFAULT_WORK if max_pieces is None and not self.printed else math.inf)
        if certified is None:
            # The file needs dual vertices behind its lower bound. With the decision known they come quickly.
            found = certify(
                self.reduced, replace(self.settings.silent, deadline=Deadline(seconds)), incumbent=outcome
            )
            status = found.outcome.status if outcome.status == "optimal" else "limit"
            lower = min(found.outcome.lower_bound, outcome.lower_bound)
            certified = replace(found, outcome=replace(outcome, status=status, lower_bound=lower))
        most = DEFAULT_PIECES if max_pieces is None else max_pieces
        block_type = AuditedPolicy if self.printed else BlockPolicy
        return build_policy(
            self.reduced, certified, most, self.settings.backend, deadline, on_progress, block_type
        )
