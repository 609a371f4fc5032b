"""Judges every answer in the user's own units, with no help from the search but its witnesses.

The checker may solve linear programs to find witnesses of its own, and trusts none before testing it. Each
test is relative to the terms of the row or column tested, as `precise.problem` defines.
"""

from dro_spec.checker.outcome import judge
from dro_spec.checker.problem import CheckedProblem, CheckFailed

__all__ = ["CheckFailed", "CheckedProblem", "judge"]
