"""Easier problems whose solutions give a search its first cuts, and at times its answer. Each passes where it
does not apply."""

from dro_spec.epg.search.openings.coupling import from_coupling
from dro_spec.epg.search.openings.few_samples import from_few_samples
from dro_spec.epg.search.openings.priced_budget import from_priced_budget

OPENINGS = (from_few_samples, from_coupling, from_priced_budget)
