"""Easier problems whose solutions give a search its first cuts, and at times its answer. Each passes where it
does not apply."""

from dro_spec.methods.epg.search.warm_starts.coupling import from_coupling
from dro_spec.methods.epg.search.warm_starts.few_samples import from_few_samples
from dro_spec.methods.epg.search.warm_starts.priced_budget import from_priced_budget

WARM_STARTS = (from_few_samples, from_coupling, from_priced_budget)
