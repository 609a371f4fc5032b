"""The compiled problem and what a method returns for it, as frozen dataclasses of arrays."""

from dro_spec.model.form import MatrixForm, Risk, Rows, Support, Variables
from dro_spec.model.outcome import NoOptimum, Outcome, Round

__all__ = ["MatrixForm", "NoOptimum", "Outcome", "Risk", "Round", "Rows", "Support", "Variables"]
