"""Algorithms for linear and integer programs. They know nothing of two-stage problems."""
