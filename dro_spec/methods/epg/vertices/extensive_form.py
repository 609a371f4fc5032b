"""The extensive form of a problem in which only the samples can occur, with their own weights."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import TINY, Floats, Indices
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import DUAL_FEASIBLE, LIGHT_MASS
from dro_spec.methods.epg.master.copies import add_copy
from dro_spec.methods.epg.master.cuts import Cut
from dro_spec.methods.epg.master.extensive_form import ExtensiveForm
from dro_spec.model.duals import Duals
from dro_spec.solvers.batch import RowBatch


class OverSamples(ExtensiveForm):
    _places: list[Indices]  # for each part and centre, the rows of its copy

    @property
    def copies(self) -> int:
        return len(self.problem.dual.centres)

    def _write(self, batch: RowBatch, deadline: Deadline) -> Floats:
        dual, cost, places = self.problem.dual, np.zeros(1 + batch.width), []
        for recourse in self.problem.recourses:
            copies = []
            for centre, weight in zip(dual.centres[:, recourse.inputs], dual.weights):
                deadline.check()
                rows, _, offset = add_copy(recourse, centre, batch, weight)
                cost[np.append(0, 1 + recourse.linking)] += weight * offset
                copies.append(rows)
            places.append(np.array(copies))
        self._places = places
        return cost

    def dual_cuts(self, values: Floats, duals: Floats) -> list[Cut]:
        dual, cuts = self.problem.dual, []
        for part, (recourse, rows) in enumerate(zip(self.problem.recourses, self._places)):
            # Dividing by a tiny weight magnifies the solver's error, and such duals are left out.
            vertices, faults = recourse.duals(duals[rows] / np.maximum(dual.weights, TINY)[:, None], 1.0)
            sound = (faults <= DUAL_FEASIBLE / 100) & (dual.weights > LIGHT_MASS)
            points = dual.centres[:, recourse.inputs]
            cuts += [
                Cut("points", part, vertices[members], points[members], group)
                for group, members in enumerate(self.problem.groups)
                if sound[members].all()
            ]
        return cuts

    def all_cuts(self) -> list[Cut]:
        return [
            Cut("copy", part, Duals.none(len(recourse.rows)), point[None], centre=centre)
            for part, recourse in enumerate(self.problem.recourses)
            for centre, point in enumerate(self.problem.dual.centres[:, recourse.inputs])
        ]
