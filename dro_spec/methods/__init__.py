"""Runs a method by name, has the checker judge what it claims, and recovers when the checker objects."""
