"""Column-and-constraint generation: the master gets a copy of the recourse for each worst realisation."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Indices
from dro_spec.epg.extensive import add_copy
from dro_spec.epg.layout import Cut
from dro_spec.epg.master import Master
from dro_spec.epg.objective import Search
from dro_spec.solvers.batch import RowBatch


class CopyMaster(Master):
    def key(self, cut: Cut) -> tuple[object, ...]:
        return cut.kind, cut.part, cut.group, (np.round(cut.points, 11) + 0.0).tobytes()

    def write(self, cuts: list[Cut], batch: RowBatch) -> Indices:
        recourse, costs = self.layout.recourses[cuts[0].part], []
        for cut in cuts:
            copy, offset = add_copy(recourse, cut.points[0], batch)[1:]
            # A realisation that only had no recourse adds no cost: its own row stays empty.
            costs.append(batch.rows(offset[:1] * (cut.kind != "ray")))
            if cut.kind != "ray":
                batch.enter(costs[-1], np.append(copy, recourse.levers), -np.append(recourse.b, offset[1:]))
        if cuts[0].kind != "ray":
            self.enter_majorants(cuts, np.concatenate(costs), batch)
        return np.concatenate(costs)


class ColumnAndConstraint(Search):
    """It finds its realisations with the same discovery and oracles as EPG."""

    master_type = CopyMaster
    most_groups = None
    allows_blocks = False
    cuts_are_evidence = False
