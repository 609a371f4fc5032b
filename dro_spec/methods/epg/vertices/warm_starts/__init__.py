"""Easier problems whose solutions give the search its first cuts, and sometimes its answer.

Each function returns at once if it does not apply.
"""

from dro_spec.methods.epg.vertices.warm_starts.coupling import from_coupling
from dro_spec.methods.epg.vertices.warm_starts.dualised_budget import from_dualised_budget
from dro_spec.methods.epg.vertices.warm_starts.few_samples import from_few_samples

WARM_STARTS = (from_few_samples, from_coupling, from_dualised_budget)
