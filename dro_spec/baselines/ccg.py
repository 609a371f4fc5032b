"""Column-and-constraint generation: the master gets a copy of the recourse for each worst realisation."""

from __future__ import annotations

import numpy as np

from dro_spec.epg.master import Cut, Master, RowBatch
from dro_spec.epg.objective import Search


class CopyMaster(Master):
    def key(self, cut: Cut) -> tuple[object, ...]:
        return cut.kind, cut.part, cut.group, (np.round(cut.points, 11) + 0.0).tobytes()

    def write(self, cut: Cut, batch: RowBatch) -> None:
        recourse = self.layout.recourses[cut.part]
        C, count = recourse.C, len(recourse.rows)
        sides = recourse.at_points(np.eye(count + 1, count + 2), np.tile(cut.points, (count + 1, 1)))
        copy = batch.variables(recourse.lower, recourse.upper)
        # A realisation that only had no recourse adds no cost; its first row is then empty.
        row = batch.rows(sides[count, :1] * (cut.kind != "ray"))
        if cut.kind != "ray":
            batch.enter(row, np.append(copy, recourse.levers), -np.append(recourse.b, sides[count, 1:]))
            batch.enter(row, *self.majorant(cut))
        for sign, chosen in ((1.0, np.arange(count)), (-1.0, np.flatnonzero(recourse.equality))):
            rows, entries = batch.rows(sign * sides[chosen, 0]), C.take(rows=chosen)
            batch.enter(rows[entries.rows], copy[entries.columns], sign * entries.values)
            batch.enter(rows[:, None], recourse.levers, -sign * sides[chosen, 1:])


class ColumnAndConstraint(Search):
    """It finds its realisations with the same discovery and oracles as EPG."""

    master_type = CopyMaster
    most_groups = None
    allows_blocks = False
    cuts_are_evidence = False
