"""Two-stage stochastic programs in SMPS, read into problem documents."""

from dro_spec.smps.conversion import convert

__all__ = ["convert"]
