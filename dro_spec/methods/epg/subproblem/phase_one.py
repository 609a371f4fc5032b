"""How near a point is to having no reaction. Its slope leads there even where the cost has none."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import TINY, Floats, Sparse, at_least, with_one
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import DUAL_FEASIBLE
from dro_spec.model.duals import Duals, right_hand_sides
from dro_spec.model.recourse import Recourse
from dro_spec.solvers import Backend
from dro_spec.solvers.diagnosis import System, solve_in_time

_AMPLE = 100.0


class PhaseOne:
    """Maximises the slack that all inequalities can have at once. Its duals are rays, violated or not."""

    def __init__(self, recourse: Recourse, backend: Backend) -> None:
        self._recourse, C, (count, width) = recourse, recourse.C, recourse.C.shape
        # A row that neither the decision nor the outcome moves may be tight everywhere, and would hide the
        # rest.
        (rows,) = (recourse.moved & ~recourse.equality).nonzero()
        matrix = Sparse.assemble((count, width + 1), (C.rows, C.columns, C.values), (rows, width, -1.0))
        bounds = np.append(recourse.lower, -np.inf), np.append(recourse.upper, _AMPLE)
        system = System(matrix, np.zeros(count), recourse.equality, *bounds)
        self._program = system.program(backend, -np.eye(1, width + 1, width)[0])
        self.ample = not len(rows)  # the margin has nothing to tell

    def solve(self, terms: Floats, points: Floats, deadline: Deadline) -> Duals:
        """The rays that are nearest to being violated, at those points that have one."""
        recourse, rays = self._recourse, [np.zeros((0, len(self._recourse.rows)))]
        for side in with_one(points) @ right_hand_sides(terms).T:
            deadline.check(recourse.work)
            self._program.set_row_bounds(np.arange(len(side)), *at_least(side, recourse.equality))
            if (duals := solve_in_time(self._program, deadline).duals) is not None:
                self.ample = not duals.any()
                if self.ample:
                    break
                rays.append(duals[None] / max(np.abs(duals).max(), TINY))
        found, faults = recourse.duals(np.vstack(rays), 0.0)
        return found[faults <= DUAL_FEASIBLE]
