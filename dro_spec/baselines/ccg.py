"""Column-and-constraint generation: the master gets a copy of the recourse for each worst realisation."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats, Indices
from dro_spec.epg.decomposition import Decomposition
from dro_spec.epg.master.copies import add_copy
from dro_spec.epg.master.cuts import Cut
from dro_spec.epg.master.multipliers import Multipliers, WeightedCuts
from dro_spec.epg.master.program import Master
from dro_spec.epg.search.variant import Variant
from dro_spec.solvers import Backend
from dro_spec.solvers.batch import RowBatch
from dro_spec.tolerances import NEGLIGIBLE, POINT_DIGITS


class CopyMaster(Master):
    def __init__(self, problem: Decomposition, backend: Backend, integer: bool = False) -> None:
        super().__init__(problem, backend, integer)
        self._copies: list[Indices] = []  # the rows of each cut's copy

    def proof(self, duals: Floats) -> Multipliers:
        """A copy's duals, divided by its mass, are a vertex. Those of a copy without mass are a ray."""
        masses, parts = self.masses(duals), []
        for index, recourse in enumerate(self.problem.recourses):
            own = [place for place, cut in enumerate(self.cuts[: len(masses)]) if cut.part == index]
            rows = np.array([duals[self._copies[place]] for place in own]).reshape(
                len(own), len(recourse.rows)
            )
            points, mass = np.concatenate([self.cuts[place].points for place in own]), masses[own]
            heavy = mass > NEGLIGIBLE
            ray = ~heavy & (np.abs(rows) > NEGLIGIBLE).any(axis=1)
            vertices = recourse.duals(rows[heavy] / mass[heavy, None], 1.0)[0]
            centres = np.array([self.cuts[place].group for place in own])[heavy]
            rays = recourse.duals(rows[ray], 0.0)[0], points[ray], np.ones(ray.sum())
            parts.append(WeightedCuts(vertices, centres, points[heavy], mass[heavy], *rays))
        return Multipliers(duals[: len(self.problem.form.a)], parts)

    def key(self, cut: Cut) -> tuple[object, ...]:
        return cut.kind, cut.part, cut.group, (np.round(cut.points, POINT_DIGITS) + 0.0).tobytes()

    def write(self, cuts: list[Cut], batch: RowBatch) -> Indices:
        recourse, costs = self.problem.recourses[cuts[0].part], []
        for cut in cuts:
            rows, copy, offset = add_copy(recourse, cut.points[0], batch)
            self._copies.append(rows)
            # A realisation that only had no recourse adds no cost: its own row stays empty.
            costs.append(batch.rows(offset[:1] * (cut.kind != "ray")))
            if cut.kind != "ray":
                batch.enter(costs[-1], np.append(copy, recourse.linking), -np.append(recourse.b, offset[1:]))
        if cuts[0].kind != "ray":
            self.enter_majorants(cuts, np.concatenate(costs), batch)
        return np.concatenate(costs)


class ColumnAndConstraint(Variant):
    """It finds its realisations with the same discovery and oracles as EPG."""

    master_type = CopyMaster
    most_groups = None
    allows_support_cuts = False
    cuts_are_evidence = False
