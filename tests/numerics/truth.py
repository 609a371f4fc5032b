"""What is true of one model, and which costs a small move of its data can explain."""

import hashlib
import json
import math
import os
from fractions import Fraction
from functools import cached_property
from pathlib import Path

from tests.numerics.model import read
from tests.numerics.moved import LOOSER, SHARE, TIGHTER, Moved
from tests.numerics.reference import Optimum, optimum

# Four units in the last place, as a share of a float.
ROUNDING = Fraction(4, 2**52)


class Truth:
    def __init__(self, document, cache=None):
        self.model = read(document)
        cache = cache or os.environ.get("DROSPEC_REFERENCE_CACHE")
        self.cost, self.decision = (
            _cached(document, self.model, Path(cache)) if cache else optimum(self.model)
        )
        self.looser, self.tighter = Moved(self.model, LOOSER), Moved(self.model, TIGHTER)

    def optimum_can_reach(self, claimed):
        """Whether the optimum is at least `claimed`, or is so and finite after a move."""
        if claimed <= scaled(self.cost, 1):
            return True
        return any(claimed <= cost < math.inf for cost in self._tighter_optima)

    def can_be_infeasible(self):
        return self.cost == math.inf or math.inf in self._tighter_optima

    def can_be_unbounded(self):
        return self.cost == -math.inf or -math.inf in self.looser.optima(self._anchor)

    def shown(self, cost):
        """A cost as the user's objective."""
        if isinstance(cost, float):
            return "infeasible" if cost > 0 else "unbounded"
        return f"{float(self.model.sign * (cost + self.model.constant)):.15g}"

    @cached_property
    def _tighter_optima(self):
        return list(self.tighter.optima(self._anchor))

    @property
    def _anchor(self):
        nearest_zero = (min(max(0, variable.lower), variable.upper) for variable in self.model.decisions)
        return self.decision or tuple(nearest_zero)


def scaled(cost, direction):
    """A cost after all prices move by the same share: the move that needs no solve."""
    return cost if isinstance(cost, float) else cost + direction * SHARE * abs(cost)


def _cached(document, model, folder):
    path = folder / f"{hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()}.json"
    if path.exists():
        cost, decision = json.loads(path.read_text())
        exact = float(cost) if cost.endswith("inf") else Fraction(cost)
        return Optimum(exact, decision and tuple(map(Fraction, decision)))
    found = optimum(model)
    folder.mkdir(parents=True, exist_ok=True)
    # Another process must never see half a file.
    partial = path.with_suffix(f".{os.getpid()}")
    partial.write_text(json.dumps([str(found.cost), found.decision], default=str))
    partial.replace(path)
    return found
