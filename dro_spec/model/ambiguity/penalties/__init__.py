"""The inner maximisation of an affine function less a penalty, for each shape of penalty."""

from dro_spec.model.ambiguity.penalties.interface import Penalty
from dro_spec.model.ambiguity.penalties.norms import EuclideanPenalty, InfinityPenalty
from dro_spec.model.ambiguity.penalties.separable import SeparablePenalty

__all__ = ["EuclideanPenalty", "InfinityPenalty", "Penalty", "SeparablePenalty"]
