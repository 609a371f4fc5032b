"""How near a point is to having no reaction, as a phase-one linear program."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_spec.arrays import TINY, Flags, Floats, with_one
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import DUAL_FEASIBLE
from dro_spec.model.duals import Duals, right_hand_sides
from dro_spec.model.recourse import Recourse
from dro_spec.solvers import Backend, Solution
from dro_spec.solvers.diagnosis import SideSolver, System

_AMPLE_SLACK = 100.0  # keeps the program bounded


class PhaseOne:
    """Maximises the slack, up to `most`, that all the `chosen` rows can have at once.

    The slack is the last variable, and is negative for a violation. The duals are rays of the recourse.
    """

    def __init__(self, recourse: Recourse, backend: Backend, chosen: Flags, most: float) -> None:
        self._split = np.flatnonzero(chosen & recourse.equality)  # each becomes two inequalities
        added = np.ones(len(self._split), bool)
        equality = np.append(recourse.equality & ~chosen, ~added)
        rows = recourse.C.above(-recourse.C.take(rows=self._split))
        height, width = rows.shape
        matrix = rows.placed((height, width + 1), (np.flatnonzero(np.append(chosen, added)), width, -1.0))
        bounds = np.append(recourse.lower, -np.inf), np.append(recourse.upper, most)
        system = System(matrix, np.zeros(height), equality, *bounds)
        self._solver = SideSolver(system, backend, -np.eye(1, width + 1, width)[0])

    def solve(self, side: Floats, deadline: Deadline) -> Solution:
        """The solution has one dual for each row of the recourse."""
        solution = self._solver.solve(np.append(side, -side[self._split]), deadline)
        if solution.duals is None:
            return solution
        ray = solution.duals[: len(side)].copy()
        ray[self._split] -= solution.duals[len(side) :]
        return replace(solution, duals=ray)


class NearestRays:
    """Finds the rays that are nearest to being violated. They lead towards points with no reaction."""

    def __init__(self, recourse: Recourse, backend: Backend) -> None:
        # A row that neither the decision nor the outcome moves may be tight everywhere, and hide the rest.
        chosen = recourse.moved & ~recourse.equality
        self._recourse, self._phase_one = recourse, PhaseOne(recourse, backend, chosen, _AMPLE_SLACK)
        self.ample = not chosen.any()  # the rows have so much slack that no ray is near

    def solve(self, terms: Floats, points: Floats, deadline: Deadline) -> Duals:
        """Returns a ray for each point that has one."""
        recourse, rays = self._recourse, [np.zeros((0, len(self._recourse.rows)))]
        for side in with_one(points) @ right_hand_sides(terms).T:
            deadline.check(recourse.work)
            if (duals := self._phase_one.solve(side, deadline).duals) is not None:
                self.ample = not duals.any()
                if self.ample:
                    break
                rays.append(duals[None] / max(np.abs(duals).max(), TINY))
        found, faults = recourse.duals(np.vstack(rays), 0.0)
        return found[faults <= DUAL_FEASIBLE]
