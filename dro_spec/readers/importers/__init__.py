"""Deterministic models of other libraries as two-stage problems."""
