"""The compiled problem, and what a method returns for it: frozen, plain arrays."""

from dro_spec.model.form import AmbiguitySet, MatrixForm, Rows, Support, Variables
from dro_spec.model.outcome import Distribution, Outcome, Round

__all__ = ["AmbiguitySet", "Distribution", "MatrixForm", "Outcome", "Round", "Rows", "Support", "Variables"]
