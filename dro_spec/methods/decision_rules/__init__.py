"""Decision rules: a second stage that is linear in some features of the realisation."""

from dro_spec.methods.decision_rules.best import best_rule

__all__ = ["best_rule"]
