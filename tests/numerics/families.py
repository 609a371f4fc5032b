"""The families of seeded models, by name. Each maps a seed to a problem as a plain dict."""

from functools import partial

from tests.numerics.planned import planned
from tests.numerics.wide import wide

FAMILIES = {f"wide{decades}": partial(wide, decades=decades) for decades in (2, 4, 6)} | {"planned": planned}
