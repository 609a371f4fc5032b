"""A module for each kind, and the registry from which the problem file's keys follow."""

from dro_spec.ambiguity.interface import AmbiguitySet
from dro_spec.ambiguity.kinds.empirical import Empirical
from dro_spec.ambiguity.kinds.mad import MeanAbsoluteDeviation
from dro_spec.ambiguity.kinds.robust import Robust
from dro_spec.ambiguity.kinds.wasserstein import Wasserstein

_ALL: tuple[type[AmbiguitySet], ...] = (MeanAbsoluteDeviation, Wasserstein, Empirical, Robust)
KINDS = {kind.kind: kind for kind in _ALL}
