"""Heuristics that give a decision with a proven upper bound, without waiting for an exact oracle."""

from dro_spec.methods.epg.bounds.interface import Bound
from dro_spec.methods.epg.bounds.sample_rules import SampleRules
from dro_spec.methods.epg.bounds.shared_rule import SharedRule
from dro_spec.methods.epg.bounds.slopes import Slopes

BOUNDS: list[type[Bound]] = [Slopes, SharedRule, SampleRules]
