"""Runs a solve: reformulates the problem, calls a method, has its answer checked, and builds the policy."""
