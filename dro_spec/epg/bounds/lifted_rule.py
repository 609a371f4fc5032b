"""The best lifted decision rule, which gives a stopped run something to show before its first proof."""

from __future__ import annotations

from dro_spec.epg.bounds.interface import Bound, Offer


class LiftedRule(Bound):
    def applies(self) -> bool:
        return self.problem.dual.reaches_support

    def expected_work(self) -> float:
        """It declines a program that would take much longer."""
        return 1.0

    def find(self) -> Offer | None:
        from dro_spec.decision_rules import lifted_bound

        rule = lifted_bound(self.problem.form, self.settings.silent)
        return None if rule is None or rule.first_stage is None else Offer(rule.first_stage, rule.upper_bound)
