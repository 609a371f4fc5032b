"""Column-and-constraint generation: the master gets a copy of the recourse for each worst realisation."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Indices
from dro_spec.epg.master.copies import add_copy
from dro_spec.epg.master.cuts import Cut
from dro_spec.epg.master.program import Master
from dro_spec.epg.search.variant import Variant
from dro_spec.solvers.batch import RowBatch
from dro_spec.tolerances import POINT_DIGITS


class CopyMaster(Master):
    def key(self, cut: Cut) -> tuple[object, ...]:
        return cut.kind, cut.part, cut.group, (np.round(cut.points, POINT_DIGITS) + 0.0).tobytes()

    def write(self, cuts: list[Cut], batch: RowBatch) -> Indices:
        recourse, costs = self.problem.recourses[cuts[0].part], []
        for cut in cuts:
            copy, offset = add_copy(recourse, cut.points[0], batch)[1:]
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
