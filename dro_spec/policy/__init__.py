"""The policy, its file and its evaluation. Needs NumPy only."""

from dro_spec.policy.policy import Policy

__all__ = ["Policy"]
