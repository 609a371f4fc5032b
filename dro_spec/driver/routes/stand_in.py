"""A plain problem with the same optimum and the same decisions, for EPG to solve."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats, unique_rows
from dro_spec.checker.choices import Game
from dro_spec.core.deadline import Deadline
from dro_spec.model.ambiguity import Distribution
from dro_spec.model.integer_support import Hull, hull
from dro_spec.model.lifting import Lifting, lifted, with_facets
from dro_spec.model.statement import Statement, state
from dro_spec.reformulation.rewriting import in_coordinates, without_risk
from dro_spec.solvers import Backend

_MOST_FACETS = 128


@dataclass(frozen=True, eq=False)
class StandIn:
    statement: Statement
    shift: float  # its costs, plus this, are the original statement's
    lifting: Lifting | None = None
    hull: Hull | None = None

    def points(self, own: Floats) -> Floats:
        return own if self.lifting is None else self.lifting.points(own)

    def distribution(self, own: Distribution) -> Distribution:
        if self.lifting is None:
            return own
        own = self.hull.rounded(own) if self.hull else own
        points, owner = unique_rows(self.points(own.points))
        return Distribution(points, np.bincount(owner, own.probabilities) + 0.0)


def stand_in(original: Statement, backend: Backend, deadline: Deadline | None = None) -> StandIn | None:
    """Policy files hold its certificate, so a later release must build the same one."""
    game, form, lifting, outline = Game(original.form), original.form, None, None
    conditions, support = game.conditions, form.support
    form = without_risk(form, game.risk) if game.risk.weight else replace(form, risk=None)
    native = form.ambiguity.has_dual and not (conditions.dual and conditions.dual.is_robust)
    if native and conditions.stays:
        form = replace(form, support=support.plain)
    elif native and not len(support.whole) and (facets := with_facets(support, _MOST_FACETS)):
        form = replace(form, support=facets)
    elif len(conditions.centres) == 1 and conditions.reach is None and conditions.listed is None:
        charges = conditions.charges(0) if conditions.charges else None
        if charges is None and len(conditions.price_cost):
            return None
        lifting = lifted(support, charges)
        if len(support.whole):
            # Without fixed recourse the cost need not be convex, nor its worst at a vertex.
            if not form.has_fixed_recourse or (outline := hull(lifting.support)) is None:
                return None
            lifting = replace(lifting, support=outline.support)
        form = in_coordinates(form, lifting, conditions.price_lower, conditions.price_cost)
    else:
        return None
    own = state(form, backend, deadline)
    return StandIn(replace(own, constant=own.constant + original.constant), own.constant, lifting, outline)
