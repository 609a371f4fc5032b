"""How a problem is solved: by EPG as it stands, by EPG on a stand-in, or point by point."""

from dro_spec.driver.routes.rates import marginal_values
from dro_spec.driver.routes.scope import is_plain, needs_plain
from dro_spec.driver.routes.solving import solve

__all__ = ["is_plain", "marginal_values", "needs_plain", "solve"]
