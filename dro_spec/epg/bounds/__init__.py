"""Ways to a decision with an upper bound that do not wait for the loop's own proof."""

from dro_spec.epg.bounds.extensive_form import ExtensiveForm
from dro_spec.epg.bounds.interface import Bound
from dro_spec.epg.bounds.lifted_rule import LiftedRule

BOUNDS: list[type[Bound]] = [ExtensiveForm, LiftedRule]
