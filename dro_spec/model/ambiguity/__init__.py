"""The kinds of ambiguity set. Each is one module in `kinds`, and all other code uses only the interface."""

from dro_spec.model.ambiguity.dual import Dual
from dro_spec.model.ambiguity.interface import AmbiguitySet, Frame, Key, Wording
from dro_spec.model.ambiguity.kinds import KINDS, Empirical, MeanAbsoluteDeviation, Robust, Wasserstein
from dro_spec.model.ambiguity.worst_case import Atoms, Distribution

__all__ = [
    "KINDS",
    "AmbiguitySet",
    "Atoms",
    "Distribution",
    "Dual",
    "Empirical",
    "Frame",
    "Key",
    "MeanAbsoluteDeviation",
    "Robust",
    "Wasserstein",
    "Wording",
]
